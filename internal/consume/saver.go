package consume

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/metrics"
)

// checkpointRegularly goes on through any outage of Redis. It returns when ctx ends or the partition is lost.
func (s *session) checkpointRegularly(ctx context.Context) error {
	interval := s.cfg.Checkpoint.Interval
	// The first one comes at a random time, so that partitions do not all write at once.
	due := time.NewTimer(interval/2 + rand.N(interval/2+1))
	defer due.Stop()
	for pause := newPause(); ; {
		select {
		case <-due.C:
		case <-s.saveNow:
		case queue := <-s.p.resets.asked:
			if err := s.answerResets(ctx, queue); err != nil {
				s.requestCheckpoint() // which fails in the same way, and knows what to do about it
			}
			continue
		case <-ctx.Done():
			return nil
		}
		due.Reset(interval)
		switch err := s.checkpointOnce(ctx); {
		case err == nil:
			pause.Reset()
		case errors.Is(err, checkpoint.ErrFenced), errors.Is(err, broker.ErrFenced), fatal(err):
			return err
		case ctx.Err() == nil:
			s.checkpointFailed(err)
			due.Reset(pause.Next())
		}
	}
}

// lastCheckpoint makes one attempt. If that fails, the next owner has more to replay, and nothing is lost.
func (s *session) lastCheckpoint() error {
	err := s.checkpointOnce(s.lastCall)
	if err != nil && !errors.Is(err, checkpoint.ErrFenced) && !errors.Is(err, broker.ErrFenced) {
		s.checkpointFailed(err)
	}
	return err
}

func (s *session) checkpointOnce(ctx context.Context) error {
	began := time.Now()
	err := s.checkpoint(ctx)
	if errors.Is(err, checkpoint.ErrLost) {
		s.metrics.CheckpointRewrites.Inc()
		s.log.Warn("Redis has lost writes; every key is written again from memory")
		s.p.rewrite = true
		err = s.checkpoint(ctx)
	}
	if err == nil {
		s.metrics.CheckpointDuration.Observe(time.Since(began).Seconds())
		s.p.checkpointed.Store(time.Now().UnixNano())
	}
	return err
}

// removeRevenants removes the stored keys that memory does not hold: among the writes that Redis has lost
// may be their expiry, or their reset.
func (s *session) removeRevenants(ctx context.Context, t *table) error {
	var keys []string
	remove := func() error {
		defer func() { keys = nil }()
		err := s.p.peek(ctx, func() { keys = slices.DeleteFunc(keys, func(key string) bool { return t.Get(key) != nil }) })
		if err != nil || len(keys) == 0 {
			return err
		}
		return s.briefly(ctx, func(ctx context.Context) error { return s.redis.WriteKeys(ctx, s.p.lease, t.rule.Name, keys, nil, nil) })
	}
	err := s.redis.Scan(ctx, s.p.Partition, t.rule.Name, func(key string, _ []byte) error {
		if keys = append(keys, key); len(keys) < checkpoint.ChunkKeys {
			return nil
		}
		return remove()
	})
	if err != nil {
		return err
	}
	return remove()
}

func (s *session) checkpointFailed(err error) {
	s.metrics.Errors.WithLabelValues(metrics.Checkpoint).Inc()
	if log := s.limitedLog(metrics.Checkpoint); log != nil {
		log.Error("checkpoint failed; detection goes on, and the checkpoint will catch up", "error", err)
	}
}

func (w *worker) requestCheckpoint() { nudge(w.saveNow) }

// nudge wakes the goroutine that listens to a channel with room for one.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
