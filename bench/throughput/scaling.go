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
	for range b.runs {
		for _, data := range []dataset{
			{b.records / 2, b.fewKeys, lz4},
			{b.records * 5, b.fewKeys, lz4},
			{b.records / 10, b.manyKeys / 10, lz4},
			{b.records, b.manyKeys / 10, lz4},
			{b.records, b.manyKeys, lz4},
		} {
			o, err := b.measure(ctx, daemon(config.DetectorAdaptive), data)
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
	const idlePartitions, settling = 100, 12 * time.Second // past the first checkpoint
	j, err := b.newJob(ctx, dataset{b.records, b.fewKeys, uncompressed})
	if err != nil {
		return err
	}
	j.input = j.name + "-idle"
	if err := b.createTopic(ctx, j.input, idlePartitions); err != nil {
		return err
	}
	r, err := b.startReplica(j, config.DetectorAdaptive)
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
	for range b.runs {
		before := cpuSeconds(r.Process)
		if err := sleep(ctx, b.window); err != nil {
			return err
		}
		open, err := sockets(r.Process)
		if err != nil {
			return err
		}
		const listeners = 1
		results.add(fmt.Sprint(idlePartitions), 100*(cpuSeconds(r.Process)-before)/b.window.Seconds(), float64(open-listeners), memory(r.Process, "VmRSS"))
	}
	results.print()
	if _, err := r.stop(ctx); err != nil {
		return err
	}
	return b.dropTopics(ctx, j)
}
