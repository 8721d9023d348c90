//go:build real

package e2e

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

var deliveries = []string{rig.AtLeastOnce, rig.ExactlyOnce}

// One broker with the limits of a hosted service serves all these, because a real one takes a while to start.
func TestHostedKafka(t *testing.T) {
	t.Parallel()
	kafka := rig.StartKafka(t, testenv.KafkaOptions{Properties: map[string]string{
		"socket.request.max.bytes": "1046528", // that of Event Hubs
		"quota.window.num":         "2",       // a quota bites after one second's worth, not ten
	}})
	for _, delivery := range deliveries {
		t.Run("request size "+delivery, func(t *testing.T) { testRequestSize(t, kafka, delivery) })
	}
	for _, quota := range []struct {
		key, request string
		limit        float64
	}{{"producer_byte_rate", "produce", 150_000}, {"consumer_byte_rate", "fetch", 150_000}, {"request_percentage", "coordinator", 1}} {
		t.Run(quota.key, func(t *testing.T) { testQuota(t, kafka, quota.key, quota.limit, quota.request, 10_000) })
	}
}

// A whole fleet falls silent at once, and one bad record is larger than any request may be.
func testRequestSize(t *testing.T, kafka *testenv.Kafka, delivery string) {
	const keys = 5000
	s := suite.Scenario(t, rig.Options{Delivery: delivery, Kafka: kafka, Partitions: 1})
	s.GrowTopic(s.Output, 8)
	s.Rules = []rig.Rule{rig.FleetRule("plain", s.Input, rig.Rule{"detector": "ewma", "silence": "1s"})}
	records := []*kgo.Record{{Key: []byte("large"), Value: bytes.Repeat([]byte("x"), 2<<20)}} // it comes in compressed
	for i := range keys {
		records = append(records, rig.Reading(fmt.Sprint("pump-", i), 0, 70))
	}
	s.ProduceWith(s.NewClient(kgo.ProducerBatchMaxBytes(4<<20), kgo.ProducerBatchCompression(kgo.GzipCompression())), records...)

	replica := s.Start()

	replica.AwaitMetric(keys, "events_total", `type="silence"`)
	expect(t, "silences", len(s.Events()), keys)
	letters := s.Read(s.DeadLetters)
	expect(t, "one dead letter, without the record", len(letters) == 1 && rig.Header(letters[0], "sigmawatch_omitted") != "", true)
	expect(t, "failed publications", replica.Metric("errors_total", "publish"), 0)
}

// A group of each delivery works off a backlog under the quota. Nothing fails, and nothing is written twice.
func testQuota(t *testing.T, kafka *testenv.Kafka, key string, limit float64, request string, backlog int) {
	var scenarios []*rig.Scenario
	for _, delivery := range deliveries {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Kafka: kafka})
		producer := s.NewClient(kgo.ProducerBatchMaxBytes(16<<10), kgo.ProducerBatchCompression(kgo.NoCompression()))
		s.ProduceWith(producer, rig.NewFleet(20).Next(backlog/2)...)
		scenarios = append(scenarios, s)
	}
	scenarios[0].SetQuota(key, limit)
	replicas := []*rig.Replica{scenarios[0].Start(), scenarios[1].Start()}
	var throttled float64
	for i, s := range scenarios {
		s.AwaitCommit()
		s.AwaitCheckpoint()
		throttled += replicas[i].Metric("throttled_seconds_total", request)
		for _, operation := range []string{"publish", "commit", "fetch", "group"} {
			expect(t, "failures of "+operation, replicas[i].Metric("errors_total", `"`+operation+`"`), 0)
		}
		expect(t, "restores", replicas[i].Metric("restores_total"), 3)
	}
	t.Logf("%s requests were throttled for %.1f s", request, throttled)
	expect(t, "the metric shows the quota", throttled > 0, true)
	scenarios[0].SetQuota(key, 0)
	for _, s := range scenarios {
		s.VerifyNoRepeats()
	}
}

func TestDeadLettersWithoutKeysOnACompactedTopic(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		compacted := s.Topic("compacted")
		s.CreateTopic(compacted, 1, map[string]*string{"cleanup.policy": new("compact"), "max.message.bytes": new("5000")})
		s.Produce(&kgo.Record{Value: []byte("a")}, &kgo.Record{Key: []byte("own"), Value: []byte("b")},
			&kgo.Record{Value: make([]byte, 6000)}, &kgo.Record{Value: []byte("d")})

		replica := s.Start(rig.Settings{"output.dead_letter_topic": compacted})

		s.AwaitCommit()
		var got []string
		for _, letter := range s.Read(compacted) {
			got = append(got, fmt.Sprintf("%s=%s %s", letter.Key, letter.Value, rig.Header(letter, "sigmawatch_added")))
		}
		expect(t, "dead letters", fmt.Sprint(got), fmt.Sprintf("[%[1]s:0:0=a key own=b  %[1]s:0:2=  %[1]s:0:3=d key]", s.Input))
		replica.AwaitMetric(2, "output_refused_total", compacted, "keyed")
		replica.AwaitMetric(1, "output_refused_total", compacted, "shortened")
	})
}
