package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"sigmawatch/internal/config"
)

// follower reads a job's history, and then keeps up with its input until it is killed.
type follower struct {
	name      string
	rehearses bool // whether it has a JIT to warm up
	start     func(context.Context, *bench, job) (*child, error)
}

// followers has the peers "paced" too: they then fetch as seldom as the daemon does, and publish at once.
func followers() []follower {
	paced := []string{"-Dkafka.fetch.max.wait.ms=50", "-Dkafka.fetch.min.bytes=32768", "-Dkafka.linger.ms=0"}
	return []follower{
		{"streams", true, streamsJob(roomy).keepUp},
		{"streams-paced", true, streamsJob(roomy, paced...).keepUp},
		{"flink-paced", true, flinkJob(append(paced, "-Dflink.execution.buffer-timeout.interval=10ms")...).keepUp},
		{"welford", false, variant{detector: config.DetectorWelford}.keepUp},
		{"baseline-welford", false, variant{detector: config.DetectorWelford, baseline: true}.keepUp},
		{"adaptive", false, variant{detector: config.DetectorAdaptive}.keepUp},
		{"flink", true, flinkJob().keepUp},
	}
}

// steady measures consumers that have caught up. They take turns, so that the broker's CPU is each one's own.
func (b *bench) steady(ctx context.Context) error {
	var results []*table
	for _, rate := range b.rates {
		results = append(results, newTable(fmt.Sprintf("Caught up at %d records a second, %d keys", rate, b.fewKeys),
			"contender", "millicores", "broker millicores", "Redis millicores", "p50 ms", "p99 ms", "MiB"))
	}
	chosen := b.chosen("streams", "streams-paced", "flink-paced", "welford", "baseline-welford")
	for range b.longRuns {
		for _, f := range followers() {
			if !slices.Contains(chosen, f.name) {
				continue
			}
			if err := b.followAtEachRate(ctx, f, results); err != nil {
				return fmt.Errorf("%s: %w", f.name, err)
			}
		}
	}
	for _, t := range results {
		t.print()
	}
	return nil
}

func (b *bench) followAtEachRate(ctx context.Context, f follower, results []*table) error {
	l, err := b.newLive(ctx, b.fewKeys)
	if err != nil {
		return err
	}
	c, err := f.start(ctx, b, l.job)
	if err != nil {
		return err
	}
	settling := time.Second
	if f.rehearses {
		settling = b.rehearsal
	}
	for i, rate := range b.rates {
		var cores []float64
		// Spikes are as rare as in the history while CPU is measured. A p99 takes more of them.
		d, err := b.probe(ctx, l, load{rate, lz4, 5 * time.Millisecond}, func(feed *feed) (err error) {
			feed.spike(spikeOneIn)
			if err := sleep(ctx, settling); err != nil {
				return err
			}
			if cores, err = coresBusy(ctx, b.window, c.Process, b.kafka.Process(0), b.redisServer.Process()); err != nil {
				return err
			}
			feed.time()
			return sleep(ctx, b.window*3/10)
		})
		if err != nil {
			return err
		}
		results[i].add(f.name, 1000*cores[0], 1000*cores[1], 1000*cores[2], d.quantile(0.5), d.quantile(0.99), memory(c.Process, "VmRSS"))
		settling = time.Second / 2
	}
	c.Kill()
	return b.dropTopics(ctx, l.job)
}
