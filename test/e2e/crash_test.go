package e2e

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// shortSession is for a replica that will be killed or paused: the group waits this long for it.
func shortSession() rig.Settings { return rig.Settings{"kafka.session_timeout": "1500ms"} }

// killAtRandom keeps two replicas at work, and so many times kills one of them and starts another.
// With a quota, the replicas may produce so many bytes a second.
func killAtRandom(t *testing.T, delivery string, kills int, quota float64) rig.Difference {
	options := rig.Options{Delivery: delivery, Partitions: 4, Settings: shortSession()}
	if quota > 0 {
		options.Kafka = rig.StartKafka(t, testenv.KafkaOptions{}) // a quota holds for all of a broker's groups
	}
	s := suite.Scenario(t, options)
	if quota > 0 {
		s.SetQuota("producer_byte_rate", quota)
	}
	s.Rules = append(s.Rules, windowRule(s.Input))
	var throttled float64
	fleet := rig.NewFleet(50)
	stopFeeding := s.Feed(fleet)
	replicas := []*rig.Replica{s.Start(), s.Start()}
	for range kills {
		// Most kills strike a replica at work, and the rest one that may be starting, joining or restoring.
		victim := rand.IntN(len(replicas))
		if rand.IntN(4) > 0 {
			s.AwaitMembers(len(replicas))
			replicas[victim].AwaitMetricAbove(0, "records_total")
			throttled += replicas[victim].Metric("throttled_seconds_total")
		}
		time.Sleep(rand.N(400 * time.Millisecond))
		replicas[victim].Kill()
		replicas[victim] = s.Start()
	}
	stopFeeding()
	if quota > 0 {
		t.Logf("%s: the victims had been throttled for %.0f s", delivery, throttled)
		expect(t, "the quota was reached", throttled > 0, true)
		s.SetQuota("producer_byte_rate", 0)
	}
	difference := s.Verify()
	s.VerifyStatistics("plain", fleet.Values)
	return difference
}

func TestKilledAtRandomMoments(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) { killAtRandom(t, delivery, 5, 0) })
}

func TestKilledBetweenPublishingAndCommitting(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		proxy, fleet := s.KafkaProxy(), rig.NewFleet(20)
		s.Produce(fleet.Next(1000)...)
		doomed := s.Start(proxy.Settings, shortSession(), rig.Settings{"checkpoint.interval": "1h"})
		s.AwaitCommit()
		var published atomic.Bool
		var commits atomic.Int64
		proxy.Intercept(func(request rig.Request) rig.Verdict {
			switch request.Name {
			case "Produce":
				published.Store(true)
			case "OffsetCommit", "EndTxn":
				if published.Load() {
					commits.Add(1)
				}
				return rig.Cut
			}
			return rig.Pass
		})
		s.Produce(fleet.Next(1000)...)
		s.Await("a commit", func() error { return rig.Want(commits.Load() > 0, "none was tried") })

		doomed.Kill()

		s.Start()
		d := s.Verify()
		expect(t, "something was repeated", d.Events.Repeated+d.DeadLetters.Repeated > 0, delivery == rig.AtLeastOnce)
	})
}

func TestKilledBetweenTheChunksOfACheckpoint(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		const keys = 1100 // three chunks
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		s.Rules = s.Rules[:1]
		fleet := rig.NewFleet(keys)
		s.Produce(fleet.Next(11 * keys)...)
		first := s.Start()
		s.AwaitCheckpoint()
		first.Stop()
		before := s.State()
		s.Produce(fleet.Next(2 * keys)...)

		proxy := s.RedisProxy()
		var chunks atomic.Int64
		held, release := proxy.Hold(t, func(request rig.Request) bool {
			return bytes.Contains(request.Bytes, []byte(`"mean"`)) && chunks.Add(1) > 1
		})
		doomed := s.Start(proxy.Settings, shortSession())
		s.Await("the second chunk", func() error { return rig.Want(held.Load() > 0, "%d chunks so far", chunks.Load()) })
		doomed.Kill()

		written := s.State()
		maps.DeleteFunc(written, func(key rig.StateKey, stored string) bool { return before[key] == stored })
		if len(written) == 0 || len(written) == keys || s.Checkpointed() == nil {
			t.Fatalf("the checkpoint is not torn: %d of %d keys were written", len(written), keys)
		}
		s.Produce(fleet.Next(keys)...)
		s.Start()
		s.AwaitCheckpoint()
		release() // the dead owner's chunk arrives after all
		s.Produce(fleet.Next(10)...)
		s.Verify()
		s.VerifyStatistics("plain", fleet.Values)
	})
}

func TestRestoredAfterEveryRecord(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1, Settings: rig.Settings{"checkpoint.interval": "10ms"}})
		s.Rules[1]["warmup"] = 10
		for _, record := range series("pump", 100, 1000, 70, 70, -5000, 70) {
			s.Produce(record)
			replica := s.Start()
			s.AwaitCheckpoint()
			expect(t, "records read by one process", replica.Metric("records_total"), 1)
			replica.Stop()
		}
		s.VerifyNoRepeats()
	})
}

func TestRestartInsideAnEpisode(t *testing.T) {
	t.Parallel()
	for name, interrupt := range map[string]func(*rig.Scenario){
		"stopped": func(s *rig.Scenario) {
			replica := s.Start()
			s.AwaitCommit()
			replica.Stop()
		},
		"killed after a checkpoint": func(s *rig.Scenario) {
			replica := s.Start(shortSession())
			s.AwaitCommit()
			s.AwaitCheckpoint()
			replica.Kill()
		},
		"killed before a checkpoint": func(s *rig.Scenario) {
			replica := s.Start(shortSession(), rig.Settings{"checkpoint.interval": "1h"})
			s.AwaitCommit()
			replica.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			rig.EachDelivery(t, func(t *testing.T, delivery string) {
				s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
				s.Rules = s.Rules[:1]
				records := series("pump", 100, 1000, 70)
				s.Produce(records[:calmReadings+1]...)
				interrupt(s)
				s.Produce(records[calmReadings+1:]...)
				s.Start()

				s.VerifyNoRepeats()
				expect(t, "events", story(s.Events()), "pump: anomaly resolved")
			})
		})
	}
}
