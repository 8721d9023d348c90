package consume

import (
	"context"
	"fmt"
	"maps"
	"time"

	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/record"
)

// closingBudget is how long one batch spends on windows that the wall clock closes. The rest wait for the next.
const closingBudget = 250 * time.Millisecond

// shared is what spans each table's keys, for whoever holds the turn.
func (p *partition) shared() (byRule map[string][]byte) {
	for _, t := range p.tables {
		if shared := t.Shared(); shared != nil {
			if byRule == nil {
				byRule = map[string][]byte{}
			}
			byRule[t.rule.Name] = shared
		}
	}
	return byRule
}

// restoreShared gives the tables what goes with the stored offset, which is nil without a checkpoint.
func (s *session) restoreShared(meta *checkpoint.Meta, stored *checkpoint.Progress) error {
	if stored == nil {
		return nil
	}
	s.p.lock()
	defer s.p.unlock()
	for _, t := range s.p.tables {
		name := t.rule.Name
		if !maps.Equal(meta.Rules[name].Definition, t.rule.definition) { // a rule without keys may change
			delete(stored.Shared, name)
		}
		if err := t.RestoreShared(stored.Shared[name]); err != nil {
			return &checkpoint.UnusableError{RedisKey: s.redis.MetaKey(s.p.Partition), Reason: fmt.Sprintf(
				"rule %q: %v; put it back from a backup, or HDEL its field `shared` to start the peers and the windows' clock afresh", name, err)}
		}
	}
	return nil
}

// interrupt stops the wall clock of windows until the partition is read again.
func (s *session) interrupt() {
	s.p.lock()
	defer s.p.unlock()
	for _, t := range s.p.tables {
		t.Interrupt()
		t.OnUnusable = func(key string, why *record.Rejection) {
			if log := s.limitedLog("window"); log != nil {
				log.Warn("a window's result cannot be judged", "rule", t.rule.Name, "key", key, "detail", why.Detail)
			}
		}
	}
}

// closeIdle closes the windows of keys that had stopped arriving by a time.
func (s *session) closeIdle(ctx context.Context, t *table, at time.Time) error {
	if t.rule.Window == nil {
		return nil
	}
	for began, more := time.Now(), true; more && time.Since(began) < closingBudget; {
		if s.outbox.full() {
			if err := s.publish(ctx); err != nil {
				return err
			}
		}
		events := s.tally.events[:0]
		if events, more = t.CloseIdle(at.UnixNano(), events); len(events) > 0 {
			s.announce(events)
			s.requestCheckpoint() // the log cannot bring these back. The saver waits for the turn, and so for the publish
		}
	}
	return nil
}

// caughtUp passes an input's watermark on to the windows that wait for it.
func (r *routedStage) caughtUp(offset int64) {
	s := r.s
	at := record.Position{Epoch: s.p.progress.Epoch, Offset: offset}
	events := r.table.CaughtUp(r.parcel.partition, r.parcel.time, at, offset < s.p.progress.AlertFrom, s.tally.events[:0])
	if offset >= s.floor {
		s.announce(events)
	}
}

// timer is the shortest time for which the rule waits for a key, or zero if it never does.
func (r *rule) timer() time.Duration {
	period := r.Period()
	if r.Window != nil && (period == 0 || r.Window.Size < period) {
		return r.Window.Size
	}
	return period
}

// watermarkInterval is how often an input tells a repartition topic how far it has been read.
func (r *rule) watermarkInterval() time.Duration {
	interval := max(r.timer()/10, time.Second)
	if r.Window != nil { // every window waits for two of them
		return min(interval, 30*time.Second)
	}
	return interval
}
