package web

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
	"sigmawatch/internal/testenv"
)

var (
	here      = record.Partition{Topic: "sensors", Index: 0}
	elsewhere = record.Partition{Topic: "sensors", Index: 1}
)

// site is a server for a replica that owns the first of two partitions. It stands in for the
// replica and for Kafka.
type site struct {
	t      *testing.T
	server *Server
	http   *httptest.Server
	store  *checkpoint.Store
	redis  *testenv.Redis
	lease  *checkpoint.Lease

	lock      sync.Mutex
	tables    map[record.Partition]*engine.Table
	offset    int64
	ready     bool
	kafkaErr  error
	onInspect func()
}

func newSite(t *testing.T, change func(*config.Config)) *site {
	t.Helper()
	redis, err := testenv.StartRedis(testenv.RedisOptions{Real: testenv.Real()})
	must(t, err)
	t.Cleanup(redis.Close)
	cfg, rule := config.Default(), config.DefaultRule()
	rule.Name, rule.Topic, rule.Detector, rule.Warmup, rule.Threshold = "heat", "sensors", config.DetectorWelford, 3, 3
	cfg.Rules, cfg.Redis.URL, cfg.HTTP.UI = []config.Rule{rule}, config.Secret(redis.URL()), true
	if change != nil {
		change(&cfg)
	}
	store, err := checkpoint.Open(cfg.Redis, cfg.Kafka.Group)
	must(t, err)
	t.Cleanup(store.Close)
	shared := engine.NewRule(&cfg.Rules[0])
	s := &site{t: t, store: store, redis: redis, ready: true,
		tables: map[record.Partition]*engine.Table{here: engine.NewTable(shared), elsewhere: engine.NewTable(shared)}}
	s.lease, err = store.Claim(t.Context(), elsewhere, &checkpoint.Meta{}, checkpoint.Progress{}, map[string]checkpoint.RuleMeta{"heat": {}})
	must(t, err)

	registry := prometheus.NewRegistry()
	metrics.Watch(registry, "test", s.Status)
	s.server = New(Options{Config: &cfg, Replica: s, Store: store, Kafka: s, Metrics: registry, Log: slog.New(slog.DiscardHandler)})
	s.http = httptest.NewServer(s.server)
	t.Cleanup(s.http.Close)
	return s
}

func (s *site) locked(f func()) {
	s.lock.Lock()
	defer s.lock.Unlock()
	f()
}

// observe takes readings all at once, so that no poll comes between them. The other replica checkpoints them.
func (s *site) observe(p record.Partition, key string, values ...float64) {
	s.t.Helper()
	s.lock.Lock()
	defer s.lock.Unlock()
	var events []anomaly.Event
	for _, value := range values {
		s.offset++
		origin := record.Origin{Partition: p, Offset: s.offset}
		reading := record.Reading{Key: []byte(key), Value: value, Time: s.offset * int64(time.Second)}
		events, _, _ = s.tables[p].Observe(&reading, origin.Position(), &origin, 0, events)
	}
	if p == here {
		for _, event := range events {
			s.server.Record(event)
		}
		return
	}
	var changes engine.Changes
	s.tables[p].BeginSave()
	s.tables[p].Save(&changes, checkpoint.ChunkKeys)
	must(s.t, s.store.WriteKeys(s.t.Context(), s.lease, "heat", nil, changes.Keys, changes.States))
}

func (s *site) Status() (status metrics.Status) {
	s.locked(func() {
		status = metrics.Status{
			Ready: s.ready, Rules: []metrics.RuleStatus{{Name: "heat", Keys: int64(s.tables[here].Len())}},
			Partitions: []metrics.PartitionStatus{{Partition: here, Restored: true, Offset: 95, Lag: 5, Checkpointed: time.Now()}},
		}
	})
	return status
}

func (s *site) Inspect(_ context.Context, _, key string, visit func(record.Partition, *anomaly.State)) {
	if s.onInspect != nil {
		s.onInspect()
	}
	s.locked(func() {
		if state := s.tables[here].Get(key); state != nil {
			visit(here, state)
		}
	})
}

func (s *site) Topics(context.Context, []string) (topics map[string]broker.Topic, err error) {
	s.locked(func() {
		if err = s.kafkaErr; err == nil {
			topics = map[string]broker.Topic{"sensors": {Partitions: 2}}
		}
	})
	return topics, err
}

func (s *site) Bounds(context.Context, []record.Partition) (map[record.Partition]broker.Bounds, error) {
	return map[record.Partition]broker.Bounds{here: {End: 100}, elsewhere: {End: 1300}}, nil
}

func (s *site) Committed(context.Context, []record.Partition) (map[record.Partition]broker.Commit, error) {
	return map[record.Partition]broker.Commit{here: {Offset: 80}, elsewhere: {Offset: 66}}, nil
}

func (s *site) request(method, path string) (status int, header http.Header, body string) {
	recorder := httptest.NewRecorder()
	s.server.ServeHTTP(recorder, httptest.NewRequest(method, path, nil))
	text, _ := io.ReadAll(recorder.Body)
	return recorder.Code, recorder.Header(), string(text)
}

func (s *site) status(path string) int {
	status, _, _ := s.request(http.MethodGet, path)
	return status
}

func ask[T any](s *site, path string) (answer T) {
	s.t.Helper()
	status, _, body := s.request(http.MethodGet, path)
	if status != http.StatusOK {
		s.t.Fatalf("%s: %d %s", path, status, body)
	}
	must(s.t, json.Unmarshal([]byte(body), &answer))
	return answer
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
