package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"syscall"
	"time"

	"sigmawatch/internal/config"
	"sigmawatch/internal/testenv"
)

// replica is the daemon's real binary, with its default settings but for the rule.
type replica struct {
	*child
	port *testenv.Port
}

// variant is a build of the daemon, and its rule.
type variant struct {
	detector string
	rule     string // more of the rule's keys, in YAML's flow style
	baseline bool
}

const ruleName = "bench"

const replicaConfig = `kafka: {brokers: [%q], group: %s}
redis: {url: %q}
output: {topic: %s}
http: {listen: %q}
rules:
  - {name: %s, topic: %s, key: sensor_id, time: ts, max_keys: %d, warmup: %d, threshold: %g, detector: %s, episodes: %t, %s}
`

// startReplica turns episodes off under welford, so that it reports what the other contenders do.
func (b *bench) startReplica(j job, v variant) (*replica, error) {
	port, err := testenv.ReservePort()
	if err != nil {
		return nil, err
	}
	file := b.path(b.newName() + ".yaml")
	text := fmt.Appendf(nil, replicaConfig, b.broker(), j.name, b.redisServer.URL(), j.output, port.Address(),
		ruleName, j.input, j.keys, j.warmup(), threshold, v.detector, v.detector != config.DetectorWelford, v.rule)
	if err := os.WriteFile(file, text, 0o600); err != nil {
		return nil, err
	}
	program := b.path("consumer")
	if v.baseline {
		program = b.baseline
	}
	process, err := b.start(program, "run", "--config", file)
	return &replica{process, port}, err
}

// metric is zero until the replica answers.
func (r *replica) metric(name string) float64 {
	response, err := http.Get("http://" + r.port.Address() + "/metrics")
	if err != nil {
		return 0
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body)
	return numberAfter(string(text), "sigmawatch_"+name+" ")
}

// awaitRecords scrapes seldom until the end is near, because a scrape costs the replica CPU.
func (r *replica) awaitRecords(ctx context.Context, records int) error {
	var next time.Time
	return r.await(ctx, func() bool {
		if time.Now().Before(next) {
			return false
		}
		read := r.metric("records_total")
		left := time.Since(r.started).Seconds() * (float64(records) - read) / max(read, 1)
		next = time.Now().Add(time.Duration(min(left/2, 0.5) * float64(time.Second)))
		return read >= float64(records)
	})
}

func (r *replica) awaitRestored(ctx context.Context, partitions int) error {
	return r.awaitLog(ctx, `"msg":"restored"`, partitions)
}

// stop waits for the last checkpoint, and returns the CPU seconds of the replica's whole life.
func (r *replica) stop(ctx context.Context) (float64, error) {
	defer r.port.Release()
	r.Signal(syscall.SIGTERM)
	return r.awaitExit(ctx)
}
