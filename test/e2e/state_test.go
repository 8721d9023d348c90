package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/test/rig"
)

// stateCommand runs `consumer state ...`, expects an exit status, and returns all that it printed.
func stateCommand(t *testing.T, s *rig.Scenario, want int, args ...string) string {
	t.Helper()
	stdout, stderr, status := s.Run(append([]string{"state"}, args...)...)
	if status != want {
		t.Fatalf("state %q: exit status %d, want %d\n%s%s", args, status, want, stdout, stderr)
	}
	return stdout + stderr
}

func TestStateResetOutlastsTheNextRun(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	fleet := rig.NewFleet(5)
	s.Produce(fleet.Next(500)...)
	replica := s.Start()
	s.AwaitCheckpoint()
	refusal := stateCommand(t, s, 1, "reset", "--all", "--yes")
	expect(t, refusal, strings.Contains(refusal, "is running"), true)
	replica.Stop()

	before := maps.Clone(fleet.Values)
	stateCommand(t, s, 0, "reset", "pump-1", "--yes")
	s.Rules[1]["value"], s.Rules[0]["threshold"] = "missing", 9
	expect(t, "the daemon's exit status with a changed rule", s.Start().AwaitExit(), 1)
	stateCommand(t, s, 0, "reset", "--rule", "adaptive", "--yes")
	s.Rules[1]["value"] = "value"
	s.Produce(fleet.Next(500)...)
	s.Start()
	s.AwaitCheckpoint()

	since := map[string][]float64{}
	for key, values := range fleet.Values {
		since[key] = values[len(before[key]):]
	}
	fleet.Values["pump-1"] = since["pump-1"]
	s.VerifyStatistics("plain", fleet.Values)
	s.VerifyStatistics("adaptive", since)
}

func TestStateResetIsNotUndoneByAPausedOwner(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Produce(rig.NewFleet(5).Next(500)...)
	replica := s.Start()
	s.AwaitCheckpoint()
	replica.Pause()
	s.AwaitMembers(0)
	stateCommand(t, s, 0, "reset", "--all", "--yes")
	replica.Resume()

	s.Produce(rig.Reading("pump-1", 900, 4), rig.Reading("pump-1", 901, 6))
	s.AwaitCheckpoint()
	s.VerifyStatistics("plain", map[string][]float64{"pump-1": {4, 6}})
}

func TestStateExportedUnderLoadRestoresTheGroup(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	fleet := rig.NewFleet(20)
	s.Produce(fleet.Next(1000)...)
	replica := s.Start()
	s.AwaitCheckpoint()
	stop := s.Feed(fleet)
	backup := filepath.Join(t.TempDir(), "backup.jsonl")
	stateCommand(t, s, 0, "export", backup)
	stop()
	s.Produce(fleet.Next(500)...)
	s.AwaitCheckpoint()
	replica.Stop()

	// After a reset the log is not read again, so only the import can bring the history back.
	stateCommand(t, s, 0, "reset", "--all", "--yes")
	stateCommand(t, s, 0, "import", backup, "--yes")
	s.Start()
	s.VerifyNoRepeats()
}

func TestStateImportedIntoAnotherGroupGoesOn(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Rules[1]["repartition"] = true
	fleet := rig.NewFleet(5)
	learned := func(rule string) {
		s.Await("every reading is learned once by "+rule, func() error {
			stdout, _, _ := s.Run("state", "list", "--rule", rule, "--summary", "--json")
			var summary struct{ Keys, Spread, N int }
			_ = json.Unmarshal([]byte(stdout), &summary) // empty before the first checkpoint
			readings := 0
			for _, values := range fleet.Values {
				readings += len(values)
			}
			return rig.Want(summary.Keys == 5 && summary.Spread == 0 && summary.N == readings, "want n %d in %s", readings, stdout)
		})
	}
	s.Produce(fleet.Next(500)...)
	replica := s.Start()
	learned("adaptive")
	replica.Stop()
	backup := filepath.Join(t.TempDir(), "backup.jsonl")
	stateCommand(t, s, 0, "export", backup)

	s.Settings["kafka.group"] = s.Group + "-heir"
	stateCommand(t, s, 0, "import", backup, "--yes")
	s.Produce(fleet.Next(200)...)
	replica = s.Start()
	learned("adaptive")
	learned("plain")
	expect(t, "errors in the log", strings.Join(replica.Logged(`"level":"ERROR"`), "\n"), "")
}

func TestPageAnswersForAnyKeyOnAnyReplica(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Settings: rig.Settings{"http.ui": true}})
	replicas := []*rig.Replica{s.Start(), s.Start()}
	s.AwaitMembers(2)
	fleet := rig.NewFleet(5)
	s.Produce(fleet.Next(500)...)
	s.AwaitCheckpoint()

	for key, values := range fleet.Values {
		s.Await("one replica answers for "+key+" from memory, and one from the checkpoint", func() error {
			answers := map[string]int{}
			for _, replica := range replicas {
				var view struct {
					Source string
					Stats  struct{ N int }
				}
				if status, body := replica.Get("/ui/key?rule=plain&key=" + key); status != http.StatusOK || json.Unmarshal([]byte(body), &view) != nil {
					return fmt.Errorf("%d %s", status, body)
				}
				answers[view.Source] = view.Stats.N
			}
			return rig.Want(maps.Equal(answers, map[string]int{"memory": len(values), "checkpoint": len(values)}), "%v", answers)
		})
	}
}
