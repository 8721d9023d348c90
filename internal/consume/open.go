package consume

import (
	"context"
	"errors"
	"fmt"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// open finds where to go on: from memory if the replica had the partition last, or else from Redis.
func (s *session) open(ctx context.Context) error {
	for _, r := range s.p.source.rules {
		if r.route != nil && s.partitions(r.route.topic) == 0 {
			return fmt.Errorf("rule %q waits for its repartition topic %s", r.Name, r.route.topic)
		}
	}
	gate := s.gates.loading
	if s.p.lease != nil {
		gate = s.gates.resuming
	}
	select {
	case gate <- struct{}{}:
		defer func() { <-gate }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	began := time.Now()
	committed, err := s.delivery.open(ctx)
	if err != nil {
		return err
	}
	if s.p.lease != nil {
		return s.carryOn(ctx, committed, began)
	}
	from, err := s.restore(ctx, committed)
	if err != nil {
		s.p.forget()
		return err
	}
	source := metrics.FromRedis
	if from.Offset <= from.LearnFrom || from.relearns {
		source = metrics.FromLog
	}
	s.goOnFrom(&from, source, began)
	return nil
}

// carryOn needs no Redis. If someone else has written in between, the first checkpoint finds out.
func (s *session) carryOn(ctx context.Context, committed *broker.Commit, began time.Time) error {
	log, err := s.lookAtLog(ctx, committed)
	if err != nil {
		return err
	}
	if log.countedOtherwise(s.p.progress.Lineage) {
		s.p.forget()
		return errors.New("the group's commit is in another epoch than this replica's memory, which is dropped for the checkpoint")
	}
	from, err := s.resumeIn(ctx, &s.p.progress, log)
	if err != nil {
		return err
	}
	// Redis must know of a new epoch before it holds keys that count in it.
	s.p.rewrite = s.p.rewrite || from.Epoch != s.p.progress.Epoch
	s.goOnFrom(&from, metrics.FromMemory, began)
	s.requestCheckpoint()
	return nil
}

// lookAtLog asks afresh: the topic may have been recreated since the last rebalance.
func (s *session) lookAtLog(ctx context.Context, committed *broker.Commit) (logState, error) {
	topics, err := s.kafka.Topics(ctx, []string{s.p.Topic})
	if err != nil {
		return logState{}, err
	}
	topic := topics[s.p.Topic]
	if topic.Err != nil {
		return logState{}, topic.Err
	}
	bounds, err := s.kafka.Bounds(ctx, []record.Partition{s.p.Partition})
	if err != nil {
		return logState{}, err
	}
	s.topicID = topic.ID
	s.p.end.Store(bounds[s.p.Partition].End)
	return logState{Bounds: bounds[s.p.Partition], topicID: topic.ID, committed: committed}, nil
}

// load fills the tables, and returns the progress that goes with them: nil if there is no checkpoint.
func (s *session) load(ctx context.Context, meta *checkpoint.Meta) (progress *checkpoint.Progress, _ error) {
	if !meta.Exists() {
		return progress, nil
	}
	if err := s.p.source.conflict(meta, s.redis.MetaKey(s.p.Partition)); err != nil {
		return nil, err
	}
	s.p.lock()
	defer s.p.unlock()
	progress = &meta.Progress
	now := time.Now().UnixNano()
	for _, t := range s.p.tables {
		expected := meta.Rules[t.rule.Name].Keys
		t.Reserve(int(min(expected, int64(t.rule.MaxKeys))))
		err := s.redis.Scan(ctx, s.p.Partition, t.rule.Name, func(key string, state []byte) error {
			if err := t.Restore(key, state, now); err != nil {
				return &checkpoint.UnusableError{RedisKey: s.redis.StateKey(s.p.Partition, t.rule.Name), Reason: fmt.Sprintf(
					"key %q: %v; put it back from a backup, or stop the group and run `consumer state reset --rule %s KEY`", key, err, t.rule.Name)}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		if int64(t.Len()) != expected {
			s.log.Warn("Redis does not hold the keys that were written; the log is read again for them",
				"rule", t.rule.Name, "written", expected, "found", t.Len())
			progress = new(rewound(meta.Progress))
		}
	}
	return progress, nil
}

// countStored describes the state hashes as a claim will leave them.
func (s *session) countStored(ctx context.Context, meta *checkpoint.Meta) (map[string]checkpoint.RuleMeta, error) {
	rules := map[string]checkpoint.RuleMeta{}
	for _, t := range s.p.tables {
		stored := checkpoint.RuleMeta{Definition: t.rule.definition}
		if meta.Exists() {
			var err error
			if stored.Keys, err = s.redis.Count(ctx, s.p.Partition, t.rule.Name); err != nil {
				return nil, err
			}
		}
		rules[t.rule.Name] = stored
	}
	return rules, nil
}

// goOnFrom sets the session's position, and says what was found.
func (s *session) goOnFrom(from *resumption, source string, began time.Time) {
	lineage := from.committedLineage()
	s.p.lock()
	s.p.progress, s.floor, s.lineage = from.Progress, from.floor, lineage.String()
	s.p.published = from.floor
	keys := s.p.countKeys()
	s.p.unlock()
	s.delivery.reached(broker.Commit{Offset: max(from.Offset, from.floor), Metadata: s.lineage})

	if from.reset != "" {
		s.metrics.TopicResets.WithLabelValues(s.p.Topic).Inc()
		s.log.Error("the topic was "+from.reset+"; what was learned is kept, and its offsets count anew", "offset", from.Offset, "epoch", from.Epoch)
	}
	if from.lost > 0 {
		s.metrics.Lost.WithLabelValues(s.p.Topic).Add(float64(from.lost))
		s.log.Error("records were lost: retention removed them before they were read", "lost", from.lost, "offset", from.Offset)
	}
	if from.relearns {
		s.log.Warn("Redis has no whole checkpoint; baselines are relearned from what the log holds, without repeating events",
			"offset", from.Offset, "committed", from.floor, "expired", from.Offset-from.LearnFrom)
	}
	s.metrics.Restores.WithLabelValues(source).Inc()
	s.metrics.RestoreDuration.Observe(time.Since(began).Seconds())
	s.log.Info("restored", "source", source, "keys", keys, "offset", from.Offset, "committed", from.floor, "seconds", time.Since(began).Seconds())
	s.p.offset.Store(from.Offset)
	s.p.restored.Store(true)
}
