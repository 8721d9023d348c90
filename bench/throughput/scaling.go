package main

import (
	"context"
	"fmt"
	"time"

	"sigmawatch/internal/config"
)

// scaling also shows whether a longer backlog takes more memory.
func (b *bench) scaling(ctx context.Context) error {
	results := newTable("Scaling, default detector, lz4", "topic", "CPU-s", "s", "peak MiB")
	for range b.longRuns {
		for _, data := range []dataset{{b.records / 4, b.fewKeys, lz4}, {b.records * 10 / 4, b.fewKeys, lz4}} {
			o, err := b.measure(ctx, variant{detector: config.DetectorAdaptive}.catchUp, data)
			if err != nil {
				return err
			}
			results.add(fmt.Sprintf("%d records, %d keys", data.records, data.keys), o.cpu, o.wall, o.peak)
		}
	}
	results.print()
	return nil
}

func (b *bench) idle(ctx context.Context) error {
	const idlePartitions, settling = 100, 2 * time.Second
	j, err := b.newJob(ctx, dataset{b.records, b.fewKeys, uncompressed})
	if err != nil {
		return err
	}
	j.input = j.name + "-idle"
	if err := b.createTopic(ctx, j.input, idlePartitions); err != nil {
		return err
	}
	r, err := b.startReplica(j, variant{detector: config.DetectorAdaptive})
	if err != nil {
		return err
	}
	if err := r.awaitRestored(ctx, idlePartitions); err != nil {
		return err
	}
	if err := sleep(ctx, settling); err != nil {
		return err
	}
	results := newTable("Idle", "partitions", "% of a core", "connections", "MiB")
	for range b.longRuns {
		cores, err := coresBusy(ctx, b.window, r.Process)
		if err != nil {
			return err
		}
		open, err := sockets(r.Process)
		if err != nil {
			return err
		}
		const listeners = 1
		results.add(fmt.Sprint(idlePartitions), 100*cores[0], float64(open-listeners), memory(r.Process, "VmRSS"))
	}
	results.print()
	if _, err := r.stop(ctx); err != nil {
		return err
	}
	return b.dropTopics(ctx, j)
}
