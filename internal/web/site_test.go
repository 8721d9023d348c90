package web

import (
	"context"
	"encoding/json"
	"io"
	"iter"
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
	ends      = map[record.Partition]broker.Bounds{here: {End: 100}, elsewhere: {End: 1300}}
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
	labels    record.Labels // of the readings to come
	kafkaErr  error
	onInspect func()
	logs      map[record.Partition][]record.Reading // a record each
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
	shared := engine.NewRule(cfg.Rules[0].Settings())
	s := &site{t: t, store: store, redis: redis, ready: true,
		logs:   map[record.Partition][]record.Reading{},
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
		reading.Labels = s.labels
		s.logs[p] = append(s.logs[p], reading)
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

func (s *site) OpenEpisodes(_ context.Context, visit func(record.Partition, iter.Seq[anomaly.Event])) []record.Partition {
	s.locked(func() { visit(here, s.tables[here].Open()) })
	return nil
}

// otherReplica has the other partition, and the same Redis.
type otherReplica struct{ *site }

func (o otherReplica) OpenEpisodes(_ context.Context, visit func(record.Partition, iter.Seq[anomaly.Event])) []record.Partition {
	o.locked(func() { visit(elsewhere, o.tables[elsewhere].Open()) })
	return nil
}

// postElsewhere has the other replica post its notice.
func (s *site) postElsewhere() {
	options := s.server.page.Options
	options.Replica = otherReplica{s}
	newPage(options).post(s.t.Context(), map[string]*notice{})
}

// Follow has a partition's readings as its last records.
func (s *site) Follow(_ context.Context, p record.Partition, _ string, offset int64) <-chan broker.Fetched {
	var readings []record.Reading
	s.locked(func() { readings = s.logs[p] })
	batches := make(chan broker.Fetched, 1)
	batches <- broker.Fetched{Next: ends[p].End, Records: func(yield func(*record.Record, *broker.Skipped) bool) {
		for i, reading := range readings {
			value, _ := json.Marshal(reading)
			if rec := (record.Record{Offset: ends[p].End - int64(len(readings)-i), Value: value}); rec.Offset >= offset && !yield(&rec, nil) {
				return
			}
		}
	}}
	close(batches)
	return batches
}

func (s *site) NewReader(string) func(context.Context, *record.Record) ([]record.Reading, error) {
	return func(_ context.Context, rec *record.Record) ([]record.Reading, error) {
		readings := make([]record.Reading, 1)
		return readings, json.Unmarshal(rec.Value, &readings[0])
	}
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
	return ends, nil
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
