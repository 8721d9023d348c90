package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// contender reads a job's input to its end, saves its state if it keeps any, and exits.
type contender struct {
	name    string
	welford bool // whether it does the Welford job, and so must find what the others find
	slow    bool // whether a run is a long one even on few keys
	run     catchUp
}

type catchUp func(context.Context, *bench, job, *meter) error

func contenders() []contender {
	const welford, adaptive = config.DetectorWelford, config.DetectorAdaptive
	return []contender{
		{name: "welford", welford: true, run: variant{detector: welford}.catchUp},
		{name: "baseline-welford", welford: true, run: variant{detector: welford, baseline: true}.catchUp},
		{name: "adaptive", run: variant{detector: adaptive}.catchUp},
		{name: "baseline-adaptive", run: variant{detector: adaptive, baseline: true}.catchUp},
		{name: "fetch-only", run: runFetchOnly},
		{name: "streams", welford: true, slow: true, run: streamsJob(roomy).catchUp},
		{name: "streams-lean", welford: true, slow: true, run: streamsJob(lean).catchUp},
		{name: "streams-rocksdb", welford: true, slow: true, run: streamsJob(roomy, "-Djob.rocksdb=true").catchUp},
		{name: "flink", welford: true, slow: true, run: flinkJob().catchUp},
		{name: "plain", welford: true, slow: true, run: runPlain},
	}
}

func contenderNames() (names []string) {
	for _, c := range contenders() {
		names = append(names, c.name)
	}
	for _, f := range followers() {
		names = append(names, f.name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// meter times one run. CPU counts from begin to the exit, and so includes the last checkpoint or commit.
type meter struct {
	began           time.Time
	warmUp          float64 // CPU seconds that do not count: those before begin, and the JIT's
	broker, redis   float64 // CPU seconds: at begin, and after the run those spent in it
	wall, cpu, busy float64 // seconds until caught up; CPU seconds in all, and until caught up
	peak, private   float64 // MiB
}

func (b *bench) begin(m *meter) {
	m.began, m.broker, m.redis = time.Now(), workSeconds(b.kafka.Process(0)), cpuSeconds(b.redisServer.Process())
}

func (m *meter) caughtUp(c *child) {
	m.warmUp += jitSeconds(c.Process)
	m.wall, m.busy = time.Since(m.began).Seconds(), cpuSeconds(c.Process)-m.warmUp
}

func (m *meter) exited(c *child, cpu float64) {
	m.cpu, m.peak, m.private = cpu-m.warmUp, c.peak, c.private
	if m.busy <= 0 { // it was gone before it could be asked
		m.busy = m.cpu
	}
}

// follow takes a program that prints "caught up" to its exit.
func (m *meter) follow(ctx context.Context, c *child) error {
	if err := c.awaitLog(ctx, "caught up\n", 1); err != nil {
		return err
	}
	m.caughtUp(c)
	cpu, err := c.awaitExit(ctx)
	m.exited(c, cpu)
	return err
}

func (v variant) catchUp(ctx context.Context, b *bench, j job, m *meter) error {
	r, err := b.startReplica(j, v)
	if err != nil {
		return err
	}
	if err := r.awaitRecords(ctx, j.records); err != nil {
		return err
	}
	m.caughtUp(r.child)
	cpu, err := r.stop(ctx)
	if err != nil {
		return err
	}
	m.exited(r.child, cpu)
	return b.checkSaved(ctx, j)
}

func (v variant) keepUp(ctx context.Context, b *bench, j job) (*child, error) {
	r, err := b.startReplica(j, v)
	if err != nil {
		return nil, err
	}
	defer r.port.Release()
	return r.child, r.awaitRecords(ctx, j.records)
}

// checkSaved makes sure that the run has paid for a whole checkpoint.
func (b *bench) checkSaved(ctx context.Context, j job) error {
	store, err := b.openStore(j)
	if err != nil {
		return err
	}
	defer store.Close()
	var keys, records int64
	for index := range int32(partitions) {
		meta, err := store.Meta(ctx, record.Partition{Topic: j.input, Index: index})
		if err != nil {
			return err
		}
		keys, records = keys+meta.Rules[ruleName].Keys, records+meta.Offset
	}
	if keys != int64(j.keys) || records != int64(j.records) {
		return fmt.Errorf("the checkpoint holds %d keys and %d records, and the topic %s", keys, records, j.dataset)
	}
	return nil
}

func (b *bench) openStore(j job) (*checkpoint.Store, error) {
	cfg := config.Default().Redis
	cfg.URL = config.Secret(b.redisServer.URL())
	return checkpoint.Open(cfg, j.name)
}

func runPlain(ctx context.Context, b *bench, j job, m *meter) error {
	return b.runProgram(ctx, j, m, "plain", "-output", j.output, "-warmup", strconv.Itoa(j.warmup()), "-threshold", fmt.Sprint(threshold))
}

func runFetchOnly(ctx context.Context, b *bench, j job, m *meter) error {
	return b.runProgram(ctx, j, m, "fetchonly", "-records", strconv.Itoa(j.records))
}

func (b *bench) runProgram(ctx context.Context, j job, m *meter, name string, args ...string) error {
	c, err := b.start(b.path(name), append(args, "-broker", b.broker(), "-input", j.input, "-partitions", strconv.Itoa(partitions))...)
	if err != nil {
		return err
	}
	return m.follow(ctx, c)
}
