//go:build real

package upgrade

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/test/rig"
)

const refusal = "and this release reads up to 1"

// A new replica joins and an old one leaves, twice. None may end by itself.
func TestRollingUpgradeLosesAndDoublesNothing(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 6})
		s.Rules = append(s.Rules, rig.FleetRule("routed", s.Input, rig.Rule{"repartition": true}))
		old := []*rig.Replica{s.StartReleased(), s.StartReleased()}
		fleet := rig.NewFleet(20)
		stopFeeding := s.Feed(fleet)
		s.AwaitMembers(2)
		s.AwaitCheckpoint()

		for _, replica := range old {
			s.Start().AwaitReady()
			s.AwaitCheckpoint()
			replica.Stop()
			s.AwaitCheckpoint()
		}
		s.AwaitMembers(2)
		stopFeeding()

		s.VerifyAcrossReleases()
		s.VerifyStatistics("adaptive", fleet.Values)
		s.Inputs = append(s.Inputs, s.Group+"-routed-repartition")
		s.AwaitCheckpoint()
		s.VerifyStatistics("routed", fleet.Values)
	})
}

// upgraded is a stopped group that the release began and this binary went on with, and the export from in between.
func upgraded(t *testing.T, fleet *rig.Fleet) (s *rig.Scenario, backup string) {
	s, backup = suite.Scenario(t, rig.Options{}), filepath.Join(t.TempDir(), "before.jsonl")
	readOn(s, fleet, s.StartReleased())
	released(s).succeeds(t, "state", "export", backup)
	readOn(s, fleet, s.Start())
	return s, backup
}

func readOn(s *rig.Scenario, fleet *rig.Fleet, replica *rig.Replica) {
	s.Produce(fleet.Next(1000)...)
	s.AwaitCheckpoint()
	replica.Stop()
}

func TestReleaseRefusesNewState(t *testing.T) {
	t.Parallel()
	s, _ := upgraded(t, rig.NewFleet(20))
	newer, state := filepath.Join(t.TempDir(), "after.jsonl"), s.State()
	command(s.Run).succeeds(t, "state", "export", newer)

	for _, args := range [][]string{{"run"}, {"state", "get", "pump-1"}, {"state", "list"}, {"state", "export"}, {"state", "import", newer, "--yes"}} {
		if _, stderr, status := released(s)(args...); status == 0 || !strings.Contains(stderr, refusal) {
			t.Errorf("the release's %s exited with %d: %s", args, status, stderr)
		}
	}
	if !maps.Equal(s.State(), state) {
		t.Error("the release changed state that it cannot read")
	}
}

// These are the steps of docs/state.md.
func TestRollback(t *testing.T) {
	t.Parallel()
	for _, from := range []string{"export", "log"} {
		t.Run(from, func(t *testing.T) {
			t.Parallel()
			fleet := rig.NewFleet(20)
			s, backup := upgraded(t, fleet)
			metas, err := s.Store.Keys(s.Context(), "sigmawatch:"+s.Group+":{*}:meta").Result()
			rig.Must(t, err)
			rig.Must(t, s.Store.Unlink(s.Context(), metas...).Err())
			if from == "export" {
				released(s).succeeds(t, "state", "import", backup, "--yes")
			}

			s.StartReleased()
			s.Produce(fleet.Next(1000)...)
			s.VerifyAcrossReleases()
			s.VerifyStatistics("adaptive", fleet.Values)
		})
	}
}
