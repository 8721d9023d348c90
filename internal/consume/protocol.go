package consume

// The protocol. Three positions trail each other in every partition:
//
//	the checkpoint in Redis  <=  the group's committed offset  <=  the records processed
//
// Processing is deterministic, so whoever takes a partition over reads from the checkpoint, lets each key
// skip the records that it has absorbed, and mutes the output of records below the committed offset.

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// run restores the partition, consumes it with checkpoints going on alongside, and flushes. It returns
// what made it stop.
func (s *session) run(ctx context.Context) error {
	s.interrupt()
	if err := s.retry(ctx, metrics.Restore, s.open); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	var saver sync.WaitGroup
	saver.Go(func() { stop(s.checkpointRegularly(ctx)) })
	stop(s.consume(ctx))
	saver.Wait()

	cause := context.Cause(ctx)
	if s.p.unpublished || errors.Is(cause, checkpoint.ErrFenced) || errors.Is(s.lastCheckpoint(), checkpoint.ErrFenced) {
		s.p.forget()
	}
	return cause
}

// restore loads the checkpoint and claims it. The claim comes last, and holds only if nothing was written
// meanwhile, so state that cannot be used is left untouched and an outgoing owner's last write is not lost.
func (s *session) restore(ctx context.Context, committed *broker.Commit) (resumption, error) {
	meta, err := s.redis.Meta(ctx, s.p.Partition)
	if err != nil {
		return resumption{}, err
	}
	log, err := s.lookAtLog(ctx, committed)
	if err != nil {
		return resumption{}, err
	}
	stored, err := s.load(ctx, &meta)
	if err != nil {
		return resumption{}, err
	}
	if err := s.restoreShared(&meta, stored); err != nil {
		return resumption{}, err
	}
	from, err := s.resumeIn(ctx, stored, log)
	if err != nil {
		return resumption{}, err
	}
	if err := s.confirm(ctx); err != nil { // one who has lost the partition must not take it back
		return resumption{}, err
	}
	rules := map[string]checkpoint.RuleMeta{}
	for _, t := range s.p.tables {
		rules[t.rule.Name] = checkpoint.RuleMeta{Definition: t.rule.definition, Keys: int64(t.Len())}
	}
	s.p.lease, err = s.redis.Claim(ctx, s.p.Partition, &meta, from.Progress, rules)
	return from, err
}

// consume reads the log until ctx ends or the log is no longer the same.
func (s *session) consume(ctx context.Context) error {
	fetching := s.newWait(metrics.Fetch)
	defer fetching.over()
	for fetched := range s.kafka.Resume(ctx, s.p.Partition, s.topicID, s.p.progress.Offset, s.p.progress.LeaderEpoch) {
		switch err := fetched.Err; {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, broker.ErrOutOfRange), errors.Is(err, broker.ErrRecreated):
			return err
		case err != nil:
			fetching.failed(err)
			s.horizon = newHorizon()
			s.interrupt()
		default:
			fetching.over()
			if err := s.absorb(ctx, &fetched); err != nil {
				return err
			}
		}
	}
	return nil
}

// absorb takes one batch from records to acknowledged output.
func (s *session) absorb(ctx context.Context, fetched *broker.Fetched) error {
	s.p.lock()
	defer s.p.unlock()
	s.now = time.Now().UnixNano()
	s.p.end.Store(fetched.End)
	s.noteLeaderEpoch(fetched)
	for rec, skipped := range fetched.Records {
		if skipped != nil {
			s.skip(skipped)
			continue
		}
		if err := s.stage.decode(ctx, rec); err != nil {
			if err := s.awaitSchema(ctx, rec); err != nil {
				return err
			}
		}
		s.stage.apply(rec)
		s.p.progress.Offset = rec.Offset + 1
		if s.outbox.full() {
			if err := s.publish(ctx); err != nil {
				return err
			}
		}
	}
	s.p.progress.Offset = max(s.p.progress.Offset, fetched.Next)
	if until, ok := s.horizon.advance(fetched); ok {
		if err := s.stage.readUntil(ctx, until); err != nil {
			return err
		}
	}
	return s.publish(ctx)
}

// awaitSchema tries a record until it can be decoded. The lock is free meanwhile, so checkpoints go on.
func (s *session) awaitSchema(ctx context.Context, rec *record.Record) error {
	if err := s.publish(ctx); err != nil {
		return err
	}
	s.p.unlock()
	defer s.p.lock()
	err := s.retry(ctx, metrics.Schema, func(ctx context.Context) error { return s.stage.decode(ctx, rec) })
	s.now = time.Now().UnixNano()
	return err
}

// publish sends the outbox, for as long as that takes, and lets the committed offset follow.
func (s *session) publish(ctx context.Context) error {
	upTo := broker.Commit{Offset: max(s.p.progress.Offset, s.floor), Metadata: s.lineage}
	err := s.retry(ctx, metrics.Publish, func(context.Context) error {
		// An attempt that is under way when the worker is stopped may finish: its outcome decides whether
		// the memory can be kept.
		return s.delivery.publish(s.lastCall, s.outbox.messages, upTo)
	})
	if err != nil {
		s.p.unpublished = len(s.outbox.messages) > 0
		return err
	}
	s.published()
	return nil
}

// checkpoint writes the keys that have changed, in chunks between which consumption goes on, and then the
// offset. Every write checks the lease, so a partition without changes notices a loss too.
func (s *session) checkpoint(ctx context.Context) error {
	if s.p.rewrite {
		if err := s.reclaim(ctx); err != nil {
			return err
		}
	}
	var progress checkpoint.Progress
	err := s.p.peek(ctx, func() {
		progress = s.p.progress
		progress.Routed, progress.Shared = maps.Clone(progress.Routed), s.p.shared()
		for _, t := range s.p.tables {
			t.BeginSave()
		}
	})
	if err != nil {
		return err
	}
	uncommitted := s.delivery.commit(ctx) // not briefly: under a request quota, no transaction would ever finish
	if errors.Is(uncommitted, broker.ErrFenced) {
		return uncommitted
	}
	for _, t := range s.p.tables { // also without the commit: if the topic is gone, these are all that is left
		if err := s.saveKeys(ctx, t); err != nil {
			return err
		}
	}
	if uncommitted != nil {
		return uncommitted
	}
	return s.briefly(ctx, func(ctx context.Context) error { return s.redis.WriteProgress(ctx, s.p.lease, progress) })
}

// saveKeys begins with the chunk that failed last time, if one did.
func (s *session) saveKeys(ctx context.Context, t *table) error {
	for chunk := &t.unsaved; ; chunk.Reset() {
		if chunk.Len() == 0 {
			if err := s.p.peek(ctx, func() { t.Save(chunk, checkpoint.ChunkKeys) }); err != nil {
				return err
			}
		}
		if chunk.Len() == 0 {
			*chunk = engine.Changes{} // an idle partition keeps no buffer
			return nil
		}
		err := s.briefly(ctx, func(ctx context.Context) error {
			return s.redis.WriteKeys(ctx, s.p.lease, t.rule.Name, chunk.Removed, chunk.Keys, chunk.States)
		})
		if err != nil {
			return err
		}
		s.metrics.CheckpointKeys.Add(float64(len(chunk.Keys)))
	}
}

// reclaim starts the checkpoint afresh, after Redis has lost writes or the log has been replaced.
func (s *session) reclaim(ctx context.Context) error {
	var progress checkpoint.Progress
	if err := s.p.peek(ctx, func() { progress = rewound(s.p.progress) }); err != nil {
		return err
	}
	err := s.briefly(ctx, func(ctx context.Context) error {
		meta, err := s.redis.Meta(ctx, s.p.Partition)
		if err != nil {
			return err
		}
		if meta.Exists() && meta.Owner != s.p.lease.Owner {
			return checkpoint.ErrFenced
		}
		rules, err := s.countStored(ctx, &meta)
		if err != nil {
			return err
		}
		if err := s.confirm(ctx); err != nil {
			return err
		}
		return s.redis.Reclaim(ctx, s.p.lease, &meta, progress, rules)
	})
	if err != nil {
		return err
	}
	for _, t := range s.p.tables {
		if err := s.removeRevenants(ctx, t); err != nil {
			return err
		}
	}
	return s.p.peek(ctx, func() {
		for _, t := range s.p.tables {
			t.MarkAllChanged()
		}
		s.p.rewrite = false
	})
}
