//go:build real && cluster

package e2e

import (
	"maps"
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// underSentinel is a scenario with TLS and an ACL user on the master, the replica and the sentinel.
func underSentinel(t *testing.T, delivery string) (*rig.Scenario, *testenv.Sentinel) {
	security, access := securedRedis(t)
	nodes, err := testenv.StartSentinel(security)
	rig.Must(t, err)
	t.Cleanup(nodes.Close)
	const watcherPassword = password + "-of-the-sentinel"
	maps.Copy(access, rig.Settings{
		"redis.mode": "sentinel", "redis.url": nodes.Watcher.URL(), "redis.sentinel.master": testenv.SentinelMaster,
		"redis.sentinel.username": "watcher", "redis.sentinel.password_file": newFile(t, watcherPassword),
	})
	s := suite.Scenario(t, rig.Options{Delivery: delivery, Redis: nodes.Master, Settings: access})
	restrictRedisUser(t, s, nodes.Master)
	restrictRedisUser(t, s, nodes.Replica)
	watcher := nodes.Watcher.Client()
	defer func() { _ = watcher.Close() }()
	rig.Must(t, watcher.Do(s.Context(), "ACL", "SETUSER", "watcher", "on", ">"+watcherPassword,
		"+sentinel|get-master-addr-by-name", "+sentinel|sentinels", "+subscribe", "+ping", "allchannels").Err())
	return s, nodes
}

// fallBehind leaves the Redis replica with the present checkpoint, and then lets the master get a newer one.
func fallBehind(t *testing.T, s *rig.Scenario, nodes *testenv.Sentinel, fleet *rig.Fleet) {
	rig.Must(t, nodes.AwaitReplication())
	rig.Must(t, nodes.CutReplication())
	s.Produce(fleet.Next(500)...)
	s.AwaitCheckpoint()
	promoted := nodes.Replica.Client()
	t.Cleanup(func() { _ = promoted.Close() })
	s.Store = promoted
	expect(t, "the replica is behind", s.Checkpointed() != nil, true)
}

func TestClusterSentinelPromotesAReplicaThatIsBehind(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s, nodes := underSentinel(t, delivery)
		replica, fleet := atWork(s)
		fallBehind(t, s, nodes, fleet)

		nodes.Master.Process().Kill()
		expectDetectionWithoutRedis(t, s, replica, fleet, "connection refused")
		rig.Must(t, nodes.Failover())

		replica.AwaitLog(writesLost)
		replica.AwaitMetric(3, "checkpoint_rewrites_total")
		s.VerifyNoRepeats()
		expectNoSecret(t, replica.Log())
		replica.Stop()
		expectCommandsToWork(t, s, fleet)
		expectNothingDenied(t, s, nodes.Replica)
		expectNothingDenied(t, s, nodes.Watcher)
	})
}

// The old master goes on taking writes, and the new one has the token of an earlier owner.
func TestClusterSentinelFailsOverToBeforeAHandOver(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s, nodes := underSentinel(t, delivery)
		first, fleet := atWork(s)
		fallBehind(t, s, nodes, fleet)
		first.Stop()
		second := s.Start().AwaitReady()
		stopFeeding := s.Feed(fleet)

		rig.Must(t, nodes.Failover())

		second.AwaitLog("someone else has written the checkpoint; loading it again")
		stopFeeding()
		s.VerifyNoRepeats()
	})
}

func TestClusterOfThreeRedisNodes(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		security, access := securedRedis(t)
		cluster, err := testenv.StartRedisCluster(security)
		rig.Must(t, err)
		t.Cleanup(cluster.Close)
		access["redis.mode"] = "cluster"
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 8, Redis: cluster.Nodes[0], Settings: access})
		store := cluster.Client()
		t.Cleanup(func() { _ = store.Close() })
		s.Store = store
		restrict := func(node *testenv.Redis) {
			restrictRedisUser(t, s, node, "+cluster|shards", "+cluster|slots", "+command", "+asking")
		}
		for _, node := range cluster.Nodes {
			restrict(node)
		}
		doomed, fleet := atWork(s, shortSession())
		replica := s.Start()
		s.AwaitMembers(2)
		stopFeeding := s.Feed(fleet)
		doomed.Kill()
		awaitShare(8, replica)
		stopFeeding()
		afterKill := s.Verify() // with at_least_once the kill may repeat output; the faults of Redis below may not

		// No script runs while a partition's hashes are on two nodes.
		rig.Must(t, cluster.MoveSlot(s.Context(), s.RedisKey(s.Input, 0, "meta"), func() {
			expectDetectionWithoutRedis(t, s, replica, fleet, "TRYAGAIN")
		}))
		s.AwaitCheckpoint()

		// The one node that the URL names comes back without its data.
		cluster.Nodes[0].Process().Kill()
		s.Produce(fleet.Next(500)...)
		s.AwaitCommit()
		rig.Must(t, cluster.Nodes[0].Start())
		restrict(cluster.Nodes[0])
		replica.AwaitLog(writesLost)

		atEnd := s.Verify()
		expect(t, "events repeated", atEnd.Events.Repeated, afterKill.Events.Repeated)
		expect(t, "dead letters repeated", atEnd.DeadLetters.Repeated, afterKill.DeadLetters.Repeated)
		replica.Stop()
		expectCommandsToWork(t, s, fleet)
		for _, node := range cluster.Nodes {
			expectNothingDenied(t, s, node)
		}
		expectRefusal(t, s, rig.Settings{"redis.mode": "standalone"}, "set redis.mode: cluster")
	})
}
