package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"sigmawatch/internal/config"
)

// latency is taken with a producer that does not linger, which would hide the consumer's part.
// With many keys it shows whether detection waits for checkpoints: each then writes half a million.
func (b *bench) latency(ctx context.Context) error {
	title := fmt.Sprintf("From a reading to its event, at %d records a second", latencyRate)
	results := newTable(title, "consumer", "p50 ms", "p99 ms", "max ms", "cores busy", "peak MiB")
	pauses := newTable(title+", through a rolling restart of two replicas", "keys", "max ms")
	for _, keys := range []int{b.manyKeys, b.fewKeys} {
		l, err := b.newLive(ctx, keys)
		if err != nil {
			return err
		}
		first, err := b.startReplica(l.job, variant{detector: config.DetectorAdaptive})
		if err != nil {
			return err
		}
		if err := first.awaitRecords(ctx, l.records); err != nil {
			return err
		}
		if err := b.timeEvents(ctx, l, first.child, results, fmt.Sprintf("sigmawatch, %d keys", keys)); err != nil {
			return err
		}
		if err := b.roll(ctx, l, first, pauses); err != nil {
			return err
		}
		if keys == b.fewKeys {
			relay, err := b.start(b.path("relay"), "-broker", b.broker(), "-input", l.input, "-output", l.output, "-marker", probeMarker)
			if err != nil {
				return err
			}
			clear(l.probed)
			if err := b.timeEvents(ctx, l, relay, results, "bare relay"); err != nil {
				return err
			}
			relay.Kill()
		}
	}
	results.print()
	pauses.print()
	return nil
}

const latencyRate = 50_000

// probeSettled times probes once the clients have connected.
func (b *bench) probeSettled(ctx context.Context, l *live, during func() error) (delays, error) {
	return b.probe(ctx, l, load{latencyRate, uncompressed, 0}, func(f *feed) error {
		if err := sleep(ctx, 2*time.Second); err != nil {
			return err
		}
		f.time()
		return during()
	})
}

func (b *bench) timeEvents(ctx context.Context, l *live, c *child, results *table, row string) error {
	for range b.longRuns {
		var cores []float64
		d, err := b.probeSettled(ctx, l, func() (err error) {
			cores, err = coresBusy(ctx, b.window, c.Process)
			return err
		})
		if err != nil {
			return err
		}
		results.add(row, d.quantile(0.5), d.quantile(0.99), d.quantile(1), cores[0], memory(c.Process, "VmHWM"))
	}
	return nil
}

// roll replaces two replicas as the chart does: the new ones start together, and then the old ones stop.
func (b *bench) roll(ctx context.Context, l *live, first *replica, results *table) error {
	second, err := b.startReplica(l.job, variant{detector: config.DetectorAdaptive})
	if err != nil {
		return err
	}
	if err := second.awaitRestored(ctx, partitions/2); err != nil {
		return err
	}
	running := []*replica{first, second}
	for range b.longRuns {
		d, err := b.probeSettled(ctx, l, func() (err error) {
			running, err = b.replace(ctx, l, running)
			return err
		})
		if err != nil {
			return err
		}
		results.add(fmt.Sprint(l.keys), d.quantile(1))
	}
	b.killChildren()
	return nil
}

// replace returns two new replicas, once they have all the partitions.
func (b *bench) replace(ctx context.Context, l *live, old []*replica) (fresh []*replica, _ error) {
	const overlap = 5 * time.Second // enough to catch up; the chart waits for 10
	for range 2 {
		r, err := b.startReplica(l.job, variant{detector: config.DetectorAdaptive})
		if err != nil {
			return nil, err
		}
		fresh = append(fresh, r)
	}
	for _, r := range fresh {
		if err := r.awaitRestored(ctx, 1); err != nil {
			return nil, err
		}
	}
	if err := sleep(ctx, overlap); err != nil {
		return nil, err
	}
	if err := stopAll(ctx, old); err != nil {
		return nil, err
	}
	const keys = `keys{rule="` + ruleName + `"}`
	return fresh, fresh[0].await(ctx, func() bool {
		time.Sleep(100 * time.Millisecond) // a scrape costs CPU
		return fresh[0].metric(keys)+fresh[1].metric(keys) == float64(l.keys)
	})
}

func stopAll(ctx context.Context, replicas []*replica) error {
	var stopping errgroup.Group
	for _, r := range replicas {
		stopping.Go(func() error {
			_, err := r.stop(ctx)
			return err
		})
	}
	return stopping.Wait()
}
