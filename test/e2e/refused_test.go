package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

func TestOutputTooLargeForItsTopic(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		s.Rules, s.Output = s.Rules[:1], s.Topic("small")
		tiny := s.Topic("tiny")
		s.CreateTopic(s.Output, 1, map[string]*string{"max.message.bytes": new("1200")})
		s.CreateTopic(tiny, 1, map[string]*string{"max.message.bytes": new("100")})
		s.Produce(series(strings.Repeat("long", 250), 100, 1000, 70)...)
		s.Produce(&kgo.Record{Value: []byte("bad")})
		s.Produce(series("pump", 100, 1000, 70)...)

		replica := s.Start(rig.Settings{"output.topic": s.Output, "output.dead_letter_topic": tiny})

		s.AwaitCommit()
		var got []string
		for _, record := range s.Read(s.Output) {
			var event struct {
				Type, Key string
				Shortened bool
			}
			rig.Must(t, json.Unmarshal(record.Value, &event))
			expect(t, "it says that it is shortened", event.Shortened, event.Key != "pump")
			got = append(got, event.Key[:4]+" "+event.Type)
		}
		expect(t, "events", strings.Join(got, ", "), "long anomaly, long resolved, pump anomaly, pump resolved")
		replica.AwaitMetric(2, "output_refused_total", s.Output, "shortened")
		replica.AwaitMetric(1, "output_refused_total", tiny, "dropped")
		replica.AwaitLog("refused a record", tiny, "dropped")
		expect(t, "dead letters", replica.Metric("dead_letters_total"), 0)
	})
}

// without starts an embedded broker that lacks one request.
func without(t *testing.T, key kmsg.Key) *testenv.Kafka {
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(key.Int16(), -1)
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Versions: versions})
	rig.Must(t, err)
	t.Cleanup(kafka.Close)
	return kafka
}

func TestExactlyOnceWithoutDescribeProducers(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Delivery: rig.ExactlyOnce, Kafka: without(t, kmsg.DescribeProducers)})
	fleet := rig.NewFleet(20)
	s.Produce(fleet.Next(1000)...)
	first := s.Start()
	s.AwaitCommit()
	first.Stop()
	s.Produce(fleet.Next(1000)...)
	s.Start()
	s.VerifyNoRepeats()
}

// checkAgreesWithRun expects both to refuse exactly_once at once, and to name the cause.
func checkAgreesWithRun(t *testing.T, kafka *testenv.Kafka, cause string) {
	s := suite.Scenario(t, rig.Options{Delivery: rig.ExactlyOnce, Kafka: kafka})
	report, _, status := s.Run("check")
	if status != 1 || !strings.Contains(report, cause) {
		t.Errorf("check exits %d, and says:\n%s", status, report)
	}
	replica := s.Start()
	expect(t, "the exit status of run", replica.AwaitExit(), 1)
	replica.AwaitLog(cause)
}

func TestExactlyOnceWithoutARequestThatItNeeds(t *testing.T) {
	t.Parallel()
	checkAgreesWithRun(t, without(t, kmsg.AddOffsetsToTxn), "AddOffsetsToTxn")
}

func TestCheckNamesARequestThatTheBrokerLacks(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Kafka: without(t, kmsg.SyncGroup)})
	if report, _, status := s.Run("check"); status != 1 || !strings.Contains(report, "SyncGroup") {
		t.Errorf("check exits %d, and says:\n%s", status, report)
	}
}
