package upgrade

import (
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/test/rig"
)

// This file is the input and the rules from which the release made the samples. A change to it means
// making them again: see TestReleaseWritesTheSamples.

// The plant's sensors report every five minutes.
const (
	topic   = "plant" // part of every event's id
	upgrade = 1200    // the step at which the release stops, after four days
	probe   = upgrade + 3
	end     = upgrade + 600
)

func timeOf(step int) time.Time { return time.Date(2025, time.March, 3, 0, 5*step, 0, 0, time.UTC) }

// sensor's value at a step is its shape, given noise of one standard deviation.
type sensor struct {
	key   string
	from  int
	shape func(step int, noise float64) float64
}

func during(step, from, to int, size float64) float64 {
	if step >= from && step < to {
		return size
	}
	return 0
}

var (
	calmKeys  = []string{"steady", "cycle", "flat", `bytes\xff`}
	youngKeys = []string{"young", "north/6"} // one sensor, under two rules' keys
)

func sensors() []sensor {
	day := func(step int) float64 { return 10 * math.Sin(2*math.Pi*float64(step)/288) }
	return []sensor{
		{"steady", 0, func(_ int, noise float64) float64 { return 70 + noise }},
		{"cycle", 0, func(step int, noise float64) float64 { return 70 + noise + day(step) }},
		{"flat", 0, func(int, float64) float64 { return 70 }},
		{"bytes\xff", 0, func(_ int, noise float64) float64 { return 70 + noise }},
		// A key that warmed up again would miss these spikes.
		{"probed", 0, func(step int, noise float64) float64 { return 70 + noise + during(step, probe, probe+1, 40) }},
		{"probed-cycle", 0, func(step int, noise float64) float64 {
			return 70 + noise + day(step) + during(step, probe, probe+1, 120)
		}},
		// Its spike comes after 110 readings in all, 60 of them before the upgrade.
		{"young", upgrade - 60, func(step int, noise float64) float64 { return 70 + noise + during(step, upgrade+50, upgrade+51, 40) }},
		{"heavy", 0, func(_ int, noise float64) float64 { return 70 + noise*noise*noise*noise }},
		// These are inside an episode at the upgrade.
		{"spiked", 0, func(step int, noise float64) float64 { return 70 + noise + during(step, upgrade-1, upgrade, 40) }},
		{"dipped", 0, func(step int, noise float64) float64 { return 70 + noise - during(step, upgrade-3, upgrade+12, 30) }},
		{"moved", 0, func(step int, noise float64) float64 { return 70 + noise + during(step, upgrade-3, end, 40) }},
		{"stuck", 0, func(step int, noise float64) float64 { return 70 + noise - during(step, upgrade-60, upgrade+40, noise) }},
	}
}

// records returns those of the steps in [from, to). They hold nothing that a later release corrects in
// diff and rate: no copy, no late reading, and no counter that falls.
func records(from, to int) (all []*kgo.Record) {
	for i, sensor := range sensors() {
		random, total := rand.New(rand.NewPCG(12, uint64(i))), 0.0
		for step := sensor.from; step < to; step++ {
			value, speed := math.Round(100*sensor.shape(step, random.NormFloat64()))/100, float64(20+random.IntN(20))
			total += value
			if step < from {
				continue
			}
			at := timeOf(step)
			all = append(all, &kgo.Record{Topic: topic, Key: []byte(sensor.key), Timestamp: at, Value: fmt.Appendf(nil,
				`{"ts":%d,"value":%.2f,"total":%.2f,"speed":%g,"power":%.2f,"site":"north","number":%d,"parts":[{"name":"in","value":%.2[2]f},{"name":"off"}]}`,
				at.Unix(), value, total, speed, value+speed+speed, i)})
		}
	}
	return all
}

// rules has every option that bears on what is stored, under every detector.
func rules() (all []rig.Rule) {
	for _, detector := range []string{"adaptive", "welford", "ewma"} {
		for _, rule := range []rig.Rule{
			{"name": "plain", "time": "ts"},
			{"name": "tuned", "threshold": 4, "critical_threshold": 20, "min_deviation": 1, "alpha": 0.05, "warmup": 30, "time_zone": "Asia/Kolkata", "moments": true},
			{"name": "payments", "transform": "log", "direction": "above", "recurring": "alert", "episodes": false},
			{"name": "diff", "transform": "diff", "value": "total"},
			{"name": "rate", "transform": "rate", "value": "total"},
			{"name": "against", "value": "power", "against": "speed"},
			{"name": "silence", "silence": "10000d", "ttl": "20000d", "max_keys": 100},
		} {
			rule["name"], rule["detector"] = fmt.Sprint(detector, "-", rule["name"]), detector
			all = append(all, rule)
		}
	}
	all = append(all, rig.Rule{
		"name": "ewma-routed", "detector": "ewma", "repartition": true, "direction": "below",
		"each": "parts", "where": map[string]string{"name": "in"}, "key": []string{"$.site", "$.number"},
	})
	for _, rule := range all {
		rule["topic"] = topic
	}
	return all
}

// plant is a new group on the topic, which it does not create.
func plant(t *testing.T, options rig.Options) *rig.Scenario {
	s := suite.Scenario(t, options)
	s.Rules, s.Inputs = rules(), []string{topic}
	return s
}

func createTopic(s *rig.Scenario) {
	s.CreateTopic(topic, 2, map[string]*string{"retention.ms": new("-1")})
}

var filled sync.Once

// wholePlant is plant on the suite's topic, which holds the records from before and after the upgrade.
func wholePlant(t *testing.T, options rig.Options) *rig.Scenario {
	s := plant(t, options)
	filled.Do(func() {
		createTopic(s)
		s.Produce(records(0, upgrade)...)
		s.Produce(records(upgrade, end)...)
	})
	return s
}

func routedTopic(s *rig.Scenario) string { return s.Group + "-ewma-routed-repartition" }

// awaitAll waits until Redis has all the input, also by way of the repartition topic.
func awaitAll(s *rig.Scenario) {
	s.Inputs = []string{topic}
	s.AwaitCheckpoint()
	s.Inputs = append(s.Inputs, routedTopic(s))
	s.AwaitCheckpoint()
}
