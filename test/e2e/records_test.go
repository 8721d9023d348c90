package e2e

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/test/rig"
)

func TestAThousandBadRecordsInARow(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		roomy := s.CreateInput("roomy", 1, map[string]*string{"max.message.bytes": new("16000000")})
		s.Rules, s.Inputs = []rig.Rule{rig.FleetRule("plain", roomy, nil)}, []string{roomy}
		// One is too large for the dead-letter topic, and one also for the daemon.
		sizes := map[int]int{300: 2 << 20, 700: 9 << 20}
		bad := make([]*kgo.Record, 1000)
		for i := range bad {
			bad[i] = &kgo.Record{Topic: roomy, Key: []byte{0xff, byte(i)}, Value: make([]byte, max(sizes[i], 40))}
			_, _ = rand.Read(bad[i].Value)
			bad[i].Headers = []kgo.RecordHeader{{Key: "trace", Value: fmt.Append(nil, i)}, {Key: "trace"}}
		}
		s.ProduceWith(s.NewClient(kgo.ProducerBatchMaxBytes(10<<20), kgo.ProducerBatchCompression(kgo.NoCompression())), bad...)

		replica := s.Start()
		s.AwaitCommit()
		s.AwaitCheckpoint()

		replica.AwaitMetric(0, "lag_records")
		expect(t, "malformed", replica.Metric("records_rejected_total", `reason="malformed"`), 999)
		expect(t, "too large", replica.Metric("records_rejected_total", `reason="too_large"`), 1)
		expect(t, "dead letters", replica.Metric("dead_letters_total"), 1000)
		replica.AwaitLog("record rejected", `"offset":700`, "too_large")
		expect(t, "the log is flooded", len(replica.Log()) > 20_000, false)
		expectDeadLetters(t, s.Read(s.DeadLetters), bad, sizes)

		fleet := rig.NewFleet(10)
		s.Produce(rig.To(roomy, fleet.Next(100))...)
		s.AwaitCheckpoint()
		s.VerifyStatistics("plain", fleet.Values)
	})
}

func expectDeadLetters(t *testing.T, letters, records []*kgo.Record, omitted map[int]int) {
	t.Helper()
	if len(letters) != len(records) {
		t.Fatalf("%d dead letters, want %d", len(letters), len(records))
	}
	for i, letter := range letters {
		record := records[i]
		sound := bytes.Equal(letter.Key, record.Key) && bytes.Equal(letter.Value, record.Value) && reflect.DeepEqual(letter.Headers[:2], record.Headers)
		if omitted[i] > 0 {
			sound = len(letter.Value) == 0 && strings.Contains(rig.Header(letter, "sigmawatch_omitted"), "too large")
		}
		if !sound || rig.Header(letter, "sigmawatch_offset") != fmt.Sprint(record.Offset) {
			t.Fatalf("dead letter %d has the key %q, %d bytes and the headers %q", i, letter.Key, len(letter.Value), letter.Headers)
		}
	}
}

func TestBinaryKeysSurviveRedisEventsAndExport(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	s.Rules = s.Rules[:1]
	delete(s.Rules[0], "key")
	// A careless conversion to text would make one key of the first three, or of the first and the last.
	values := map[string][]float64{"\xff\x00\x1b": nil, "\xfe\x00\x1b": nil, "\uFFFD\x00\x1b": nil, `\xff\x00\x1b`: nil}
	for key := range values {
		records := series("", 1000)
		for _, record := range records {
			var reading struct{ Value float64 }
			rig.Must(t, json.Unmarshal(record.Value, &reading))
			record.Key, values[key] = []byte(key), append(values[key], reading.Value)
		}
		s.Produce(records...)
	}
	replica := s.Start()
	events := s.Outcome().Events
	replica.Stop()

	s.VerifyStatistics("plain", values)
	alerted := map[string]bool{}
	for _, record := range events {
		var event struct {
			Key       string
			KeyBase64 []byte `json:"key_base64"`
		}
		rig.Must(t, json.Unmarshal(record.Value, &event))
		if event.KeyBase64 != nil {
			event.Key = string(event.KeyBase64)
		}
		expect(t, "the event's key", event.Key, string(record.Key))
		alerted[event.Key] = values[event.Key] != nil
	}
	for key := range values {
		expect(t, fmt.Sprintf("%q has an event", key), alerted[key], true)
	}

	shown := stateCommand(t, s, 0, "get", "--base64", base64.StdEncoding.EncodeToString([]byte("\xfe\x00\x1b"))) + stateCommand(t, s, 0, "list")
	expect(t, "control characters reach the terminal", strings.ContainsAny(shown, "\x00\x1b"), false)
	state, backup := s.State(), filepath.Join(t.TempDir(), "backup.jsonl")
	stateCommand(t, s, 0, "export", backup)
	rig.Must(t, s.Store.FlushAll(s.Context()).Err())
	stateCommand(t, s, 0, "import", backup, "--yes")
	expect(t, "the import is the export", reflect.DeepEqual(s.State(), state), true)
}

// schemaRegistry serves one Avro schema under every id, to the right user, unless it is told to fail.
func schemaRegistry(t *testing.T, failure *atomic.Pointer[http.HandlerFunc]) *httptest.Server {
	const schema = `{"type":"record","name":"Reading","fields":[{"name":"value","type":"double"}]}`
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fail := failure.Load(); fail != nil {
			(*fail)(w, r)
		} else if name, secret, _ := r.BasicAuth(); name != user || secret != password {
			w.WriteHeader(http.StatusUnauthorized)
		} else {
			_ = json.NewEncoder(w).Encode(map[string]string{"schema": schema})
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func TestSchemaRegistryDownMakesThePartitionWait(t *testing.T) {
	outages := []http.HandlerFunc{
		func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		http.NotFound, // from a proxy with nothing behind it
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	}
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		var failure atomic.Pointer[http.HandlerFunc]
		registry := schemaRegistry(t, &failure)
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1, Settings: rig.Settings{
			"schema_registry.url": registry.URL, "schema_registry.username": user, "schema_registry.password": password,
		}})
		avro, fleet := s.CreateInput("avro", 1, nil), rig.NewFleet(20)
		s.Rules = append(s.Rules, rig.Rule{"name": "avro", "topic": avro, "format": "avro", "detector": "welford", "warmup": 3})
		var values []float64
		encode := func(schema uint32, value float64) *kgo.Record {
			values = append(values, value)
			frame := binary.BigEndian.AppendUint32([]byte{0}, schema)
			return &kgo.Record{Topic: avro, Key: []byte("meter"), Value: binary.LittleEndian.AppendUint64(frame, math.Float64bits(value))}
		}
		s.Produce(encode(1, 4), encode(1, 6), encode(1, 5))
		replica := s.Start()
		s.AwaitCheckpoint()

		for i, outage := range outages {
			failure.Store(&outage)
			needsLookUp := encode(uint32(2+i), math.Pow(100, float64(1+i)))
			s.Produce(encode(1, 5), needsLookUp, encode(1, 5))

			replica.AwaitMetric(1, "partitions_waiting", `operation="schema"`)
			s.Produce(fleet.Next(30)...)
			s.Await("the checkpoints to get as far as they can", func() error {
				other, waiting := checkpointOffset(s, s.Input), checkpointOffset(s, avro)
				return rig.Want(other == int64(30*(1+i)) && waiting == needsLookUp.Offset, "they are at %d and %d", other, waiting)
			})
			if i == 0 { // later lines may be left out, so as not to flood the log
				replica.AwaitLog("schema failed", registry.URL, "503 Service Unavailable")
			}
			failure.Store(nil)
			s.AwaitCheckpoint()
			replica.AwaitMetric(0, "partitions_waiting")
		}

		s.VerifyNoRepeats()
		expect(t, "records rejected", replica.Metric("records_rejected_total"), 0)
		expectNoSecret(t, replica.Log())
		s.VerifyStatistics("avro", map[string][]float64{"meter": values})
	})
}

func checkpointOffset(s *rig.Scenario, topic string) int64 {
	offset, _ := s.Store.HGet(s.Context(), s.RedisKey(topic, 0, "meta"), "offset").Int64() // zero before the first
	return offset
}
