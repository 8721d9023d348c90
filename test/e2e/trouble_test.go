package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/test/rig"
)

func expectProbes(t *testing.T, replica *rig.Replica, ready int) {
	t.Helper()
	status, _ := replica.Get("/healthz")
	expect(t, "/healthz", status, http.StatusOK)
	status, _ = replica.Get("/readyz")
	expect(t, "/readyz", status, ready)
}

func TestReadyOnceRestoredAlsoWithNothingAssigned(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Partitions: 1})
	proxy := s.RedisProxy()
	held, release := proxy.Hold(t, rig.Named("HGETALL"))
	owner := s.Start(proxy.Settings)
	s.Await("the restore to begin", func() error { return rig.Want(held.Load() > 0, "Redis has not been asked") })
	expectProbes(t, owner, http.StatusServiceUnavailable)

	release()
	owner.AwaitReady()

	spare := s.Start().AwaitReady()
	expect(t, "the spare's partitions", spare.Metric("partitions_assigned"), 0)
}

func TestUnreachableKafkaIsNamedAndRetried(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Produce(rig.NewFleet(20).Next(1000)...)
	proxy := s.KafkaProxy()
	proxy.Intercept(func(rig.Request) rig.Verdict { return rig.Cut })

	replica := s.Start(proxy.Settings)

	replica.AwaitLog(proxy.Address, `"error"`)
	replica.AwaitMetricAbove(1, "errors_total", `operation="group"`)
	expectProbes(t, replica, http.StatusServiceUnavailable)
	proxy.Intercept(nil)
	replica.AwaitReady()
	s.VerifyNoRepeats()
}

func TestUnreachableRedisIsNamedAndRetried(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Produce(rig.NewFleet(20).Next(1000)...)
	s.Redis.Stop()

	replica := s.Start()

	replica.AwaitLog(s.Redis.Address, "connection refused")
	replica.AwaitMetric(3, "partitions_waiting", `operation="restore"`)
	expectProbes(t, replica, http.StatusServiceUnavailable)
	rig.Must(t, s.Redis.Start())
	replica.AwaitReady()
	replica.AwaitMetric(0, "partitions_waiting")
	s.VerifyNoRepeats()
}

func TestMissingTopicDoesNotLookHealthy(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	mistyped := s.Topic("mistyped")
	s.Rules = []rig.Rule{rig.FleetRule("plain", mistyped, nil)}

	replica := s.Start()

	replica.AwaitLog(mistyped, "not exist")
	replica.AwaitMetric(1, "topic_missing", mistyped)
	expectProbes(t, replica, http.StatusServiceUnavailable)
	replica.Stop()
	topics, err := s.Admin.ListTopics(s.Context())
	rig.Must(t, err)
	expect(t, "the topic was created by asking for it", topics.Has(mistyped), false)
}

func TestBadRecordsAreCountedPassedOverAndKept(t *testing.T) {
	const head = `{"sensor":"pump","ts":"2026-01-01T01:00:00Z"`
	bad := []struct{ reason, value string }{
		{"malformed", head},
		{"malformed", "\xff\x00\x1b[2J\n"},
		{"missing_field", head + `}`},
		{"missing_field", head + `,"value":null}`},
		{"bad_value", head + `,"value":"warm"}`},
		{"non_finite", head + `,"value":"NaN"}`},
		{"non_finite", head + `,"value":"-Infinity"}`},
		{"overflow", head + `,"value":1e308}`},
		{"bad_time", `{"sensor":"pump","ts":"yesterday","value":1}`},
		{"bad_key", `{"sensor":"","ts":"2026-01-01T01:00:00Z","value":1}`},
		{"too_large", `{"sensor":"` + strings.Repeat("k", 2000) + `","ts":"2026-01-01T01:00:00Z","value":1}`},
	}
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		s.Rules = s.Rules[:1]
		var records []*kgo.Record
		counts := map[string]float64{}
		for _, c := range bad {
			records = append(records, &kgo.Record{Key: []byte("pump"), Value: []byte(c.value), Headers: []kgo.RecordHeader{{Key: "trace", Value: []byte("7")}}})
			counts[c.reason]++
		}
		tombstone := &kgo.Record{Key: []byte("pump")}
		s.Produce(rig.Reading("pump", 0, 4), tombstone)
		s.Produce(records...)
		s.Produce(rig.Reading("pump", 1, 6))

		replica := s.Start()
		s.AwaitCheckpoint()

		s.VerifyStatistics("plain", map[string][]float64{"pump": {4, 6}})
		for reason, count := range counts {
			expect(t, reason, replica.Metric("records_rejected_total", `"`+reason+`"`), count)
		}
		expect(t, "rejected", replica.Metric("records_rejected_total"), float64(len(bad)))
		expect(t, "tombstones", replica.Metric("records_skipped_total", "tombstone"), 1)
		replica.AwaitLog("malformed", s.Input, `"partition":0`, `"offset":2`)
		letters := s.Read(s.DeadLetters)
		if len(letters) != len(bad) {
			t.Fatalf("%d dead letters, want %d", len(letters), len(bad))
		}
		for i, letter := range letters {
			expect(t, "the letter is the record", bytes.Equal(letter.Value, records[i].Value) && string(letter.Key) == "pump", true)
			for name, want := range map[string]string{
				"trace": "7", "sigmawatch_reason": bad[i].reason, "sigmawatch_rule": "plain",
				"sigmawatch_topic": s.Input, "sigmawatch_partition": "0", "sigmawatch_offset": fmt.Sprint(records[i].Offset),
			} {
				expect(t, name, rig.Header(letter, name), want)
			}
		}
	})
}
