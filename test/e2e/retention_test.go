package e2e

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// chronicle produces a fleet's records, and keeps those that a replica ought to have judged.
type chronicle struct {
	s       *rig.Scenario
	fleet   *rig.Fleet
	records []*kgo.Record
}

func (c *chronicle) produce(count int) {
	records := c.fleet.Next(count)
	c.s.Produce(records...)
	c.records = append(c.records, records...)
}

func TestCheckpointOlderThanRetention(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		input, proxy := &chronicle{s: s, fleet: rig.NewFleet(10)}, s.KafkaProxy()
		outrun := func(lost int) {
			s.Produce(input.fleet.Next(lost)...)
			s.Expire(s.Input)
			input.produce(500)
		}
		const logged = "records were lost: retention removed them before they were read"
		input.produce(500)
		replica := s.Start()
		s.AwaitCheckpoint()

		replica.Stop()
		outrun(300)
		replica = s.Start(proxy.Settings)
		replica.AwaitLog(`"level":"ERROR"`, logged, s.Input, `"lost":300`)
		s.AwaitCheckpoint()

		held, release := proxy.Hold(t, rig.Named("Fetch"))
		s.Await("the replica to stop reading", func() error { return rig.Want(held.Load() > 0, "no fetch is held up") })
		outrun(200)
		release()
		replica.AwaitLog(`"level":"ERROR"`, logged, s.Input, `"lost":200`)

		s.VerifyAsIfGiven(input.records)
		expect(t, "records lost", replica.Metric("records_lost_total", s.Input), 500)
	})
}

func TestRedisLostAfterRetentionHasPassed(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Partitions: 1})
	replica, fleet := atWork(s)
	s.Expire(s.Input)
	clear(fleet.Values)
	s.Produce(fleet.Next(1000)...)
	published := s.Outcome().Events
	replica.Stop()
	rig.Must(t, s.Store.FlushAll(s.Context()).Err())

	replica = s.Start()

	replica.AwaitLog(relearned, `"expired":1000`)
	expect(t, "events", len(s.Outcome().Events), len(published))
	s.VerifyStatistics("plain", fleet.Values)
	expect(t, "records that were never judged", replica.Metric("records_lost_total"), 0)
}

const recreated = "the topic was recreated; what was learned is kept"

func TestTopicRecreatedWhileStopped(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		input := &chronicle{s: s, fleet: rig.NewFleet(10)}
		input.produce(600)
		replica := s.Start()
		for _, length := range []int{300, 900} {
			s.AwaitCheckpoint()
			replica.Stop()
			s.RecreateTopic(s.Input, 1)
			input.produce(length)

			replica = s.Start()

			replica.AwaitLog(`"level":"ERROR"`, recreated, s.Input)
			expect(t, "resets", replica.Metric("topic_resets_total", s.Input), 1)
			s.AwaitCommit()
		}
		s.VerifyAsIfGiven(input.records)
	})
}

func TestTopicRecreatedWhileRunning(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		input := &chronicle{s: s, fleet: rig.NewFleet(10)}
		input.produce(600)
		replica := s.Start()
		s.AwaitCheckpoint()

		s.RecreateTopic(s.Input, 1)
		input.produce(300)
		replica.AwaitLog(`"level":"ERROR"`, recreated, s.Input)
		replica.AwaitMetric(900, "records_total")

		// This time the new log is past the old offset before the replica looks.
		replica.Pause()
		s.RecreateTopic(s.Input, 1)
		input.produce(900)
		replica.Resume()

		replica.AwaitMetric(1800, "records_total")
		s.VerifyAsIfGiven(input.records)
		expect(t, "resets", replica.Metric("topic_resets_total", s.Input), 2)
	})
}

func TestBrokerWithoutTransactions(t *testing.T) {
	t.Parallel()
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Versions: kversion.V2_4_0()})
	rig.Must(t, err)
	t.Cleanup(kafka.Close)
	s := suite.Scenario(t, rig.Options{Kafka: kafka})
	s.Produce(rig.NewFleet(20).Next(1000)...)

	refused := s.Start(rig.Settings{"output.delivery": rig.ExactlyOnce})

	expect(t, "the exit status", refused.AwaitExit(), 1)
	refused.AwaitLog("the broker does not offer transactions", "output.delivery")
	expect(t, "events and keys", len(s.Events())+len(s.State()), 0)
	s.Start()
	s.VerifyNoRepeats()
}
