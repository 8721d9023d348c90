package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/test/rig"
)

// TestWindowsAndPeersSurviveAnExport moves a group, in the middle of its windows, to an empty Redis.
func TestWindowsAndPeersSurviveAnExport(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Rules = []rig.Rule{windowRule(s.Input)}
	fleet := rig.NewFleet(50)
	s.Produce(fleet.Next(50 * 23)...)
	first := s.Start()
	s.AwaitCheckpoint()
	first.Stop()
	shown := stateCommand(t, s, 0, "get", "pump-2")
	expect(t, shown, strings.Contains(shown, "so far, of 3 readings from 2026-01-01T00:20:00Z"), true)
	backup := filepath.Join(t.TempDir(), "backup.jsonl")
	export, _, _ := s.Run("state", "export")
	rig.Must(t, os.WriteFile(backup, []byte(export), 0o600))
	rig.Must(t, s.Store.FlushAll(t.Context()).Err())
	stateCommand(t, s, 0, "import", backup, "--yes")

	s.Rules[0]["window"] = rig.Rule{"size": "10m", "of": "sum"}
	expect(t, "the daemon's exit status with another window", s.Start().AwaitExit(), 1)
	s.Rules[0] = windowRule(s.Input)
	s.Produce(fleet.Next(50 * 60)...)
	s.Produce(rig.Reading("pump-1", 70, 1))
	s.Start().AwaitMetricAbove(0, "readings_late_total")
	s.VerifyNoRepeats()
}

func windowRule(topic string) rig.Rule {
	return rig.FleetRule("windows", topic, rig.Rule{
		"window": rig.Rule{"size": "5m", "of": "sum"}, "peers": true, "detector": "ewma", "threshold": 3, "warmup": 10,
	})
}
