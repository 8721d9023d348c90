package consume

import (
	"context"
	"sync"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/record"
)

const (
	// stepPatience bounds each of a step's two waits, which only make it shorter.
	stepPatience = 5 * time.Second
	stepPoll     = 50 * time.Millisecond
)

// firstStep returns at least one of the workers, and more while their keys are within the limit.
func firstStep(due []*worker, limit int64) []*worker {
	var keys int64
	for i, w := range due {
		if keys += w.p.keys.Load(); keys > limit && i > 0 {
			return due[:i]
		}
	}
	return due
}

// handOver stops a step's workers together. Those with many keys first write a checkpoint while they still
// consume, which leaves little for the last one.
func (t *tenure) handOver(step []*worker) {
	if len(step) == 0 {
		return
	}
	var saving sync.WaitGroup
	for _, w := range step {
		w.handingOver = true
		if w.p.keys.Load() > t.d.stepKeys/10 {
			saving.Go(w.awaitCheckpoint)
		}
	}
	t.helpers.Go(func() {
		saving.Wait()
		for _, w := range step {
			w.stop()
		}
	})
}

func (w *worker) awaitCheckpoint() {
	asked := time.Now()
	w.requestCheckpoint()
	for w.p.restored.Load() && w.p.checkpointed.Load() < asked.UnixNano() && time.Since(asked) < stepPatience {
		select {
		case <-w.done:
			return
		case <-time.After(stepPoll):
		}
	}
}

// release gives up partitions whose workers have ended. If more are to follow, they wait for the heirs.
func (t *tenure) release(partitions []record.Partition, more bool) {
	t.member.Release(partitions)
	if !more {
		return
	}
	owners := map[record.Partition]string{}
	for _, name := range partitions {
		if p := t.d.remembered(name); p != nil && p.lease != nil {
			owners[name] = p.lease.Owner
		}
	}
	arrived := make(chan struct{})
	t.heirs = arrived
	t.helpers.Go(func() {
		defer close(arrived)
		awaitClaims(t.life, t.d.redis, owners)
	})
}

// awaitClaims returns when none of the checkpoints has its former owner. A claim is the last act of a restore.
func awaitClaims(ctx context.Context, redis Redis, former map[record.Partition]string) {
	ctx, cancel := context.WithTimeout(ctx, stepPatience)
	defer cancel()
	for p, owner := range former {
		for backoff.Sleep(ctx, stepPoll) == nil {
			if meta, err := redis.Meta(ctx, p); err == nil && meta.Owner != owner {
				break
			}
		}
	}
}
