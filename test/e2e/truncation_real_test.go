//go:build real

package e2e

import (
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// A log loses its last 500 records, and has 800 new ones before the daemon looks again. One restart of
// the broker serves a replica that keeps running, one that was stopped, and one whose checkpoint is behind.
func TestTruncatedLogGrowsPastThePosition(t *testing.T) {
	t.Parallel()
	kafka := rig.StartKafka(t, testenv.KafkaOptions{})
	type group struct {
		*rig.Scenario
		fate    string
		fleet   *rig.Fleet
		replica *rig.Replica
		cut     func() error
	}
	var groups []*group
	for fate, delivery := range map[string]string{"paused": rig.AtLeastOnce, "stopped": rig.ExactlyOnce, "killed": rig.AtLeastOnce} {
		g := &group{Scenario: suite.Scenario(t, rig.Options{Delivery: delivery, Kafka: kafka, Partitions: 1}), fate: fate, fleet: rig.NewFleet(10)}
		g.Rules = g.Rules[:1]
		g.Produce(g.fleet.Next(1000)...)
		var err error
		g.cut, err = kafka.MarkLog(0, g.Input, 0)
		rig.Must(t, err)
		if fate == "killed" { // what it learns from the doomed records dies with it
			g.Produce(rig.NewFleet(10).Next(500)...)
			g.replica = g.Start(rig.Settings{"checkpoint.interval": "1h", "kafka.session_timeout": "3s"})
		} else {
			g.Produce(g.fleet.Next(500)...)
			g.replica = g.Start(rig.Settings{"kafka.session_timeout": "2m"})
		}
		groups = append(groups, g)
	}
	for _, g := range groups {
		g.AwaitCommit()
		map[string]func(){"paused": g.replica.Pause, "stopped": g.replica.Stop, "killed": g.replica.Kill}[g.fate]()
	}

	kafka.Stop(0)
	for _, g := range groups {
		rig.Must(t, g.cut())
	}
	rig.Must(t, kafka.Start(0))
	for _, g := range groups {
		g.ProduceWith(g.NewClient(), g.fleet.Next(800)...)
		if g.fate == "paused" {
			g.replica.Resume()
		} else {
			g.replica = g.Start()
		}
	}

	for _, g := range groups {
		g.AwaitCommit()
		g.AwaitCheckpoint()
		g.VerifyStatistics("plain", g.fleet.Values)
		expect(t, g.fate+": resets", g.replica.Metric("topic_resets_total"), 1)
		g.replica.AwaitLog("the topic was truncated")
		seen := map[string]bool{}
		for _, letter := range g.Read(g.DeadLetters) {
			if at := rig.Header(letter, "sigmawatch_offset"); len(at) < len("1000") {
				expect(t, g.fate+": the dead letter from before the cut at "+at+" is repeated", seen[at], false)
				seen[at] = true
			}
		}
	}
}
