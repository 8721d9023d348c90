//go:build cluster

package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

func TestClusterStateCommandsReachEveryRedisNode(t *testing.T) {
	cluster, err := testenv.StartRedisCluster(testenv.Security{})
	rig.Must(t, err)
	t.Cleanup(cluster.Close)
	s := suite.Scenario(t, rig.Options{Partitions: 16, Redis: cluster.Nodes[0], Settings: rig.Settings{"redis.mode": "cluster"}})
	store := cluster.Client()
	t.Cleanup(func() { _ = store.Close() })
	s.Store = store
	s.Produce(rig.NewFleet(50).Next(1000)...)
	replica := s.Start()
	s.AwaitCheckpoint()
	replica.Stop()

	before, backup := stateCommand(t, s, 0, "list", "--json"), filepath.Join(t.TempDir(), "backup.jsonl")
	expect(t, "keys listed under the two rules", strings.Count(before, "\n"), 100)
	stateCommand(t, s, 0, "export", backup)
	stateCommand(t, s, 0, "reset", "pump-3", "--yes")
	stateCommand(t, s, 1, "get", "pump-3")
	stateCommand(t, s, 0, "reset", "--all", "--yes")
	expect(t, "keys after a reset", len(s.State()), 0)
	stateCommand(t, s, 0, "import", backup, "--yes")
	expect(t, "the list after an import", stateCommand(t, s, 0, "list", "--json"), before)
}
