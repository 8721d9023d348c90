package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"sigmawatch/internal/config"
)

// newLive fills a topic with just enough history, and returns a replica that has read it.
func (b *bench) newLive(ctx context.Context, keys int) (*live, *replica, error) {
	history := dataset{min(b.records, 125*keys), keys, lz4}
	j, err := b.newJob(ctx, history)
	if err != nil {
		return nil, nil, err
	}
	j.input = j.name + "-live"
	l := &live{job: j, fleet: newFleet(keys), probed: map[int32]bool{}}
	if err := b.produce(ctx, l.input, history, l.fleet); err != nil {
		return nil, nil, err
	}
	r, err := b.startReplica(j, config.DetectorAdaptive)
	if err != nil {
		return nil, nil, err
	}
	return l, r, r.awaitRecords(ctx, history.records)
}

// latency with many keys shows whether detection waits for checkpoints: each then writes half a million.
func (b *bench) latency(ctx context.Context) error {
	results := newTable(fmt.Sprintf("From a reading to its event, at %d records a second", feedRate),
		"consumer", "p50 ms", "p99 ms", "max ms", "cores busy", "MiB")
	window := func(name string, l *live, c *child) error {
		var cores float64
		d, err := b.probe(ctx, l, func() error {
			before := cpuSeconds(c.Process)
			err := sleep(ctx, b.window)
			cores = (cpuSeconds(c.Process) - before) / b.window.Seconds()
			return err
		})
		if err == nil {
			results.add(name, d.quantile(0.5), d.quantile(0.99), d.quantile(1), cores, memory(c.Process, "VmHWM"))
		}
		return err
	}
	replicaRun := func(keys, windows int) (*live, error) {
		l, r, err := b.newLive(ctx, keys)
		for i := 0; i < windows && err == nil; i++ {
			err = window(fmt.Sprintf("sigmawatch, %d keys", keys), l, r.child)
		}
		if err == nil {
			_, err = r.stop(ctx)
		}
		return l, err
	}
	if _, err := replicaRun(b.manyKeys, b.runs); err != nil { // it comes first, to warm the broker's JIT for the two that are compared
		return err
	}
	for range b.runs {
		l, err := replicaRun(b.fewKeys, 1)
		if err != nil {
			return err
		}
		relay, err := b.start(b.path("relay"), "-broker", b.broker(), "-input", l.input, "-output", l.output, "-marker", probeMarker)
		if err != nil {
			return err
		}
		clear(l.probed)
		if err := window("bare relay", l, relay); err != nil {
			return err
		}
		relay.Kill()
	}
	results.print()
	return nil
}

// rolling replaces two replicas as the chart does: the new ones start together, and then the old ones stop.
func (b *bench) rolling(ctx context.Context) error {
	results := newTable(fmt.Sprintf("A rolling restart of two replicas, at %d records a second", feedRate), "keys", "longest delay of an event, ms")
	for _, keys := range []int{b.fewKeys, b.manyKeys} {
		l, first, err := b.newLive(ctx, keys)
		if err != nil {
			return err
		}
		running, err := b.replace(ctx, l, []*replica{first})
		for i := 0; i < b.runs && err == nil; i++ {
			var d delays
			d, err = b.probe(ctx, l, func() (err error) {
				running, err = b.replace(ctx, l, running)
				return err
			})
			if err == nil {
				results.add(fmt.Sprint(keys), d.quantile(1))
			}
		}
		if err == nil {
			err = stopAll(ctx, running)
		}
		if err != nil {
			return err
		}
	}
	results.print()
	return nil
}

// replace returns two new replicas, once they have all the partitions.
func (b *bench) replace(ctx context.Context, l *live, old []*replica) (fresh []*replica, _ error) {
	const overlap = 5 * time.Second // enough to catch up; the chart waits for 10
	for range 2 {
		r, err := b.startReplica(l.job, config.DetectorAdaptive)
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
