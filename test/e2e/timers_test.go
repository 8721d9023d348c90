package e2e

import (
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/test/rig"
)

// These tests hold however slow the machine is: they wait for a timer, and check only that it was not early.
const period = time.Second

// timed has one partition and the one rule "plain", with more settings.
func timed(t *testing.T, delivery string, more rig.Rule) *rig.Scenario {
	s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
	s.Rules = s.Rules[:1]
	maps.Copy(s.Rules[0], more)
	return s
}

func awaitKeys(s *rig.Scenario, want int) {
	s.Await(fmt.Sprint(want, " keys in Redis"), func() error {
		count, err := s.Store.HLen(s.Context(), s.RedisKey(s.Input, 0, "state:plain")).Result()
		return rig.Want(err == nil && count == int64(want), "it has %d (%v)", count, err)
	})
}

func TestTTLRemovesRestoredKeysForGood(t *testing.T) {
	t.Parallel()
	s := timed(t, rig.AtLeastOnce, nil)
	replica, _ := atWork(s) // these keys are stored without a time
	replica.Stop()
	s.Rules[0]["ttl"] = "1h"
	s.Produce(rig.Reading("timed", 0, 70))
	replica = s.Start()
	s.AwaitCheckpoint()
	replica.Stop()
	awaitKeys(s, 21)

	s.Rules[0]["ttl"] = period.String()
	replica = s.Start()
	replica.AwaitMetric(21, "keys_expired_total", `rule="plain"`)
	replica.AwaitMetric(0, "keys", `rule="plain"`)
	awaitKeys(s, 0)
	replica.Stop()

	s.Rules[0]["ttl"] = "1h"
	s.Produce(rig.Reading("pump-1", 900, 4), rig.Reading("pump-1", 901, 6))
	s.Start()
	s.AwaitCheckpoint()
	s.VerifyStatistics("plain", map[string][]float64{"pump-1": {4, 6}})
}

func TestRecordDatedAYearAheadExpiresNoOtherKey(t *testing.T) {
	t.Parallel()
	const ttl = 2 * period
	s := timed(t, rig.AtLeastOnce, nil)
	lenient := s.CreateInput("lenient", 1, map[string]*string{"message.timestamp.after.max.ms": new("9223372036854775807")})
	s.Rules = []rig.Rule{
		rig.FleetRule("by-field", lenient, rig.Rule{"ttl": ttl.String()}),
		{"name": "by-timestamp", "topic": lenient, "ttl": ttl.String()},
	}
	dated := func(key string, at time.Time) *kgo.Record {
		return &kgo.Record{Topic: lenient, Key: []byte(key), Timestamp: at, Value: fmt.Appendf(nil, `{"sensor":%q,"ts":%d,"value":70}`, key, at.Unix())}
	}
	s.Produce(dated("first", time.Now()))
	replica := s.Start()
	replica.AwaitMetric(2, "keys_expired_total") // so the timers are running

	began := time.Now()
	s.Produce(dated("present", began), dated("future", began.AddDate(1, 0, 0)), dated("past", began.AddDate(0, 0, -1)))
	replica.AwaitMetricAbove(2, "keys_expired_total")

	if lived := time.Since(began); lived < ttl {
		t.Errorf("a key expired after %v, with a ttl of %v", lived, ttl)
	}
	replica.AwaitMetric(8, "keys_expired_total") // nor does the date keep its own key alive
}

func TestMaxKeysKeepsKnownKeysAndCountsTheRest(t *testing.T) {
	t.Parallel()
	s := timed(t, rig.AtLeastOnce, rig.Rule{"max_keys": 5})
	replica, fleet := atWork(s)

	replica.AwaitLog("the key limit is reached", `"rule":"plain"`, `"max_keys":5`)
	known, refused := maps.Clone(fleet.Values), 0
	for key, values := range fleet.Values {
		if !slices.Contains([]string{"pump-0", "pump-1", "pump-2", "pump-3", "pump-4"}, key) {
			refused += len(values)
			delete(known, key)
		}
	}
	s.VerifyStatistics("plain", known)
	expect(t, "readings refused", replica.Metric("readings_refused_total", `rule="plain"`), float64(refused))
	expect(t, "keys", replica.Metric("keys"), replica.Metric("keys_limit"))
	expect(t, "the log is flooded", len(replica.Logged("the key limit is reached")) > 10, false)
	expect(t, "dead letters", len(s.Read(s.DeadLetters)), fleet.Bad)
	replica.Stop()

	// A lower limit forgets nothing.
	s.Rules[0]["max_keys"] = 2
	s.Produce(rig.Reading("pump-4", 900, 70), rig.Reading("newcomer", 900, 70))
	known["pump-4"] = append(known["pump-4"], 70)
	replica = s.Start()
	s.AwaitCheckpoint()
	s.VerifyStatistics("plain", known)
	expect(t, "readings refused", replica.Metric("readings_refused_total"), 1)
}

func TestSilenceAcrossRestarts(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := timed(t, delivery, rig.Rule{"silence": "1h"})
		s.Produce(rig.Reading("gone", 0, 70), rig.Reading("returning", 0, 70))
		replica := s.Start()
		s.AwaitCheckpoint()
		replica.Stop()

		// The keys are known from Redis alone, and the whole partition is quiet.
		s.Rules[0]["silence"] = period.String()
		replica = s.Start()
		replica.AwaitMetric(2, "events_total", `type="silence"`)
		replica.Stop()
		expect(t, "events", story(s.Events()), "gone: silence; returning: silence")

		s.Produce(rig.Reading("returning", 1, 70))
		replica = s.Start()
		replica.AwaitMetricAbove(0, "events_total", `type="silence"`)
		replica.Stop()
		expect(t, "events", story(s.Events()), "gone: silence; returning: silence resolved silence")
	})
}

func TestBacklogSilencesNobody(t *testing.T) {
	t.Parallel()
	s := timed(t, rig.AtLeastOnce, rig.Rule{"silence": "1h"})
	s.Produce(rig.Reading("gone", 0, 70), rig.Reading("late", 0, 70))
	replica := s.Start()
	s.AwaitCheckpoint()
	replica.Stop()
	// The backlog takes four fetches or more, and so longer than the silence, and the key's reading is at its end.
	var padding strings.Builder
	for padding.Len() < 900_000 {
		padding.WriteString(rand.Text())
	}
	uncompressed := s.NewClient(kgo.ProducerBatchCompression(kgo.NoCompression()))
	for i := range 8 {
		record := rig.Reading("busy", i, 70)
		record.Headers = []kgo.RecordHeader{{Key: "padding", Value: []byte(padding.String())}}
		s.ProduceWith(uncompressed, record)
	}
	s.Produce(rig.Reading("late", 1, 70))
	proxy := s.KafkaProxy()
	proxy.Intercept(func(request rig.Request) rig.Verdict {
		if request.Name == "Fetch" {
			time.Sleep(period / 2)
		}
		return rig.Pass
	})

	s.Rules[0]["silence"] = period.String()
	s.Start(proxy.Settings)

	s.Await("every key to fall silent in the end", func() error {
		got := story(s.Events())
		return rig.Want(strings.Count(got, "silence") >= 3, "the events are %s", got)
	})
	s.AwaitCheckpoint()
	expect(t, "events", story(s.Events()), "busy: silence; gone: silence; late: silence")
}
