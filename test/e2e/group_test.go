package e2e

import (
	"errors"
	"testing"

	"sigmawatch/test/rig"
)

// awaitShare waits until each replica has so many partitions, and has restored them.
func awaitShare(partitions float64, replicas ...*rig.Replica) {
	for _, replica := range replicas {
		replica.AwaitMetric(partitions, "partitions_assigned")
		replica.AwaitReady()
	}
}

func TestOwnerPausedPastItsSessionThenWoken(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 4, Settings: shortSession()})
		stopFeeding := s.Feed(rig.NewFleet(20))
		sleeper := s.Start()
		s.AwaitCheckpoint()

		sleeper.Pause()
		heir := s.Start()
		awaitShare(4, heir)
		s.AwaitCheckpoint()
		sleeper.Resume()

		awaitShare(2, heir, sleeper)
		s.AwaitCheckpoint()
		stopFeeding()
		s.Verify()
	})
}

func TestReplicasJoinDuringASlowRestore(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		stopFeeding := s.Feed(rig.NewFleet(20))
		first := s.Start()
		s.AwaitCheckpoint()
		first.Stop()
		proxy := s.RedisProxy()
		held, release := proxy.Hold(t, rig.Named("HSCAN"))
		slow := s.Start(proxy.Settings)
		s.Await("the restore to begin", func() error { return rig.Want(held.Load() > 0, "nothing has been loaded") })

		joiners := []*rig.Replica{s.Start(), s.Start()}

		awaitShare(1, joiners...)
		for _, joiner := range joiners {
			joiner.AwaitMetricAbove(0, "checkpoint_keys_total")
		}
		expect(t, "restores finished by the slow replica", slow.Metric("restores_total"), 0)
		release()
		awaitShare(1, slow)
		stopFeeding()
		s.VerifyNoRepeats()
	})
}

func TestRebalanceWhileTheOutputIsBlocked(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 4, Settings: rig.Settings{"kafka.session_timeout": "4s"}})
		proxy, fleet := s.KafkaProxy(), rig.NewFleet(20)
		s.Produce(fleet.Next(1000)...)
		blocked := s.Start(proxy.Settings)
		s.AwaitCheckpoint()
		before := s.Events()
		held, release := proxy.Hold(t, rig.Named("Produce"))
		s.Produce(fleet.Next(2000)...)
		s.Await("a publish", func() error { return rig.Want(held.Load() > 0, "none was tried") })
		blocked.AwaitMetricAbove(0, "lag_records")
		expect(t, "events while blocked", len(s.Events()), len(before))

		joiner := s.Start()

		awaitShare(2, joiner)
		joiner.AwaitMetricAbove(0, "events_total")
		if s.Checkpointed() == nil {
			t.Error("the checkpoints have passed events that are not out")
		}
		release() // what was held reaches the broker long after its sender gave up
		s.Produce(fleet.Next(500)...)
		s.Verify()
	})
}

func TestGroupDeletedWhileRedisIsKept(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		// With a checkpoint the group is not new, so `latest` must not make it pass over what came meanwhile.
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		fleet := rig.NewFleet(20)
		s.Produce(fleet.Next(1000)...)
		first := s.Start()
		s.AwaitCheckpoint()
		first.Stop()
		deleted, err := s.Admin.DeleteGroup(s.Context(), s.Group)
		rig.Must(t, errors.Join(err, deleted.Err))
		s.Produce(fleet.Next(1000)...)

		second := s.Start(rig.Settings{"kafka.start": "latest"})

		s.VerifyNoRepeats()
		expect(t, "records read", second.Metric("records_total"), 1000)
	})
}

func TestGroupDeletedAfterACrashRepeatsWithTheSameIDs(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		s.Produce(rig.NewFleet(20).Next(1000)...)
		doomed := s.Start(shortSession(), rig.Settings{"checkpoint.interval": "1h"})
		s.AwaitCommit()
		doomed.Kill()
		s.AwaitMembers(0)
		deleted, err := s.Admin.DeleteGroup(s.Context(), s.Group)
		rig.Must(t, errors.Join(err, deleted.Err))

		s.Start()

		expect(t, "events since the checkpoint were repeated", s.VerifyWithRepeats().Events.Repeated > 0, true)
	})
}

func TestAThirdReplicaMovesAThirdOfThePartitions(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 6})
		stopFeeding := s.Feed(rig.NewFleet(30))
		old := []*rig.Replica{s.Start(), s.Start()}
		awaitShare(3, old...)
		s.AwaitCheckpoint()
		loads := func(r *rig.Replica) float64 {
			return r.Metric("restores_total", `source="redis"`) + r.Metric("restores_total", `source="log"`)
		}
		before := loads(old[0]) + loads(old[1])

		third := s.Start()

		awaitShare(2, third, old[0], old[1])
		s.AwaitCheckpoint()
		expect(t, "partitions loaded by the new replica", loads(third), 2)
		expect(t, "partitions loaded again by the others", loads(old[0])+loads(old[1])-before, 0)
		stopFeeding()
		s.VerifyNoRepeats()
	})
}
