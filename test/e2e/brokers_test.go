package e2e

import (
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// One broker and one restart serve both delivery modes, because a real one takes a while to start.
func TestBrokerRestart(t *testing.T) {
	t.Parallel()
	kafka := rig.StartKafka(t, testenv.KafkaOptions{})
	underBothDeliveries(t, kafka, func(awaitProgress func(), replicas []*rig.Replica) {
		kafka.Stop(0)
		for _, replica := range replicas {
			replica.AwaitLog(kafka.Brokers[0], `"error"`)
		}
		rig.Must(t, kafka.Start(0))
		awaitProgress()
	})
}

// underBothDeliveries keeps a group of each delivery mode at work while disturb runs, and then verifies both.
func underBothDeliveries(t *testing.T, kafka *testenv.Kafka, disturb func(awaitProgress func(), replicas []*rig.Replica)) {
	var scenarios []*rig.Scenario
	var replicas []*rig.Replica
	var feeds []func()
	for _, delivery := range []string{rig.AtLeastOnce, rig.ExactlyOnce} {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Kafka: kafka, Partitions: 6})
		scenarios, replicas = append(scenarios, s), append(replicas, s.Start(), s.Start())
		feeds = append(feeds, s.Feed(rig.NewFleet(30)))
		s.AwaitMembers(2)
	}
	awaitProgress := func() {
		for _, s := range scenarios {
			s.Produce(rig.NewFleet(30).Next(30)...)
			s.AwaitCheckpoint()
		}
	}
	awaitProgress()
	disturb(awaitProgress, replicas)
	for _, stopFeeding := range feeds {
		stopFeeding()
	}
	for _, s := range scenarios {
		t.Logf("%s: %s", s.Settings["output.delivery"], s.Verify())
	}
}

func TestPartitionsAdded(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		// Even under `latest`, a new partition is read from its beginning.
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 2, Settings: rig.Settings{"kafka.start": "latest"}})
		replica, fleet := s.Start(), rig.NewFleet(20)
		replica.AwaitMetric(2, "restores_total")
		s.Produce(fleet.Next(1000)...)
		s.AwaitCheckpoint()

		replica.Pause() // so that the new partitions have records before it learns of them
		s.GrowTopic(s.Input, 5)
		records := fleet.Next(1000)
		s.ProduceWith(s.NewClient(), records...)
		replica.Resume()

		awaitShare(5, replica)
		s.VerifyNoRepeats()
		end, _ := s.Ends(s.Input).Lookup(s.Input, 4)
		expect(t, "the last partition has records", end.Offset > 0, true)
	})
}

func TestTopicAppearsLateWhileOthersGoOn(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		late := s.Topic("late")
		s.Rules = append(s.Rules, rig.FleetRule("late", late, rig.Rule{"warmup": 20}))
		early, fleet := rig.NewFleet(20), rig.NewFleet(10)
		s.Produce(early.Next(1000)...)
		replica := s.Start()
		s.AwaitCheckpoint()
		replica.AwaitLog(late, "not exist")
		replica.AwaitMetric(1, "topic_missing", late)

		s.CreateInput("late", 2, nil)
		s.Produce(rig.To(late, fleet.Next(1000))...)
		s.Produce(early.Next(1000)...)

		s.VerifyNoRepeats()
		s.VerifyStatistics("late", fleet.Values)
		replica.AwaitMetric(0, "topic_missing", late)
	})
}
