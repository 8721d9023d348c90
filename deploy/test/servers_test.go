package test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/internal/testenv"
)

// start runs cmd until the test ends, and shows its log if the test fails.
func start(t *testing.T, cmd *exec.Cmd) *testenv.Process {
	t.Helper()
	process, err := testenv.StartProcess(cmd, filepath.Join(t.TempDir(), "log"))
	must(t, err)
	t.Cleanup(func() {
		process.Kill()
		if t.Failed() {
			t.Logf("%v:\n%s", cmd.Args, process.Tail(30))
		}
	})
	return process
}

func freeAddress(t *testing.T) string {
	t.Helper()
	port, err := testenv.ReservePort()
	must(t, err)
	t.Cleanup(port.Release)
	return port.Address()
}

// servers are a real Redis, and a Kafka that is embedded unless TEST_SERVERS=real.
type servers struct {
	kafka    *testenv.Kafka
	redis    *testenv.Redis
	producer *kgo.Client
	admin    *kadm.Client
}

func startServers(t *testing.T, security testenv.Security) *servers {
	t.Helper()
	binary(t) // a cold build is slow, and need not hold the servers up
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Real: testenv.Real(), Security: security})
	must(t, err)
	t.Cleanup(kafka.Close)
	redis, err := testenv.StartRedis(testenv.RedisOptions{Real: true, Security: security})
	must(t, err)
	t.Cleanup(redis.Close)
	producer, err := kafka.Client()
	must(t, err)
	t.Cleanup(producer.Close)
	return &servers{kafka: kafka, redis: redis, producer: producer, admin: kadm.NewClient(producer)}
}

// values point the chart at the servers.
func (s *servers) values() string {
	return fmt.Sprintf("config: {kafka: {brokers: [%q]}, redis: {url: %q}, checkpoint: {interval: 200ms}}", s.kafka.Brokers[0], s.redis.URL())
}

func (s *servers) createTopics(t *testing.T, names ...string) {
	t.Helper()
	created, err := s.admin.CreateTopics(t.Context(), 1, 1, nil, names...)
	must(t, err)
	must(t, created.Error())
}

// produce writes records of one key to the topic "sensors".
func (s *servers) produce(t *testing.T, key string, values ...string) {
	t.Helper()
	var records []*kgo.Record
	for _, value := range values {
		records = append(records, &kgo.Record{Topic: "sensors", Key: []byte(key), Value: []byte(value)})
	}
	must(t, s.producer.ProduceSync(t.Context(), records...).FirstErr())
}

// produceAnomaly writes 200 calm readings, and one far out.
func (s *servers) produceAnomaly(t *testing.T, key string) {
	t.Helper()
	s.produceCalm(t, key)
	s.produce(t, key, `{"value": 5000}`)
}

func (s *servers) produceCalm(t *testing.T, key string) {
	t.Helper()
	var values []string
	for i := range 200 {
		values = append(values, fmt.Sprintf(`{"value": %d}`, 70+i*i%7))
	}
	s.produce(t, key, values...)
}
