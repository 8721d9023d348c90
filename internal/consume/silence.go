package consume

import (
	"context"
	"time"

	"sigmawatch/internal/broker"
)

// settleAtMost is how long producers get to come back after an outage that may have been theirs too.
const settleAtMost = time.Minute

// horizon works out up to what time the partition has been read. Silence and ttl go by that time and not
// by the clock, so a backlog, an open transaction or an outage of the daemon silences nobody.
type horizon struct {
	steadySince time.Time // fetching has worked since then

	// The log ended at offset at that time; zero when there is no such goal.
	offset int64
	at     time.Time
}

// moment is a time before which every record has been applied.
type moment struct {
	at     time.Time
	steady time.Duration // how long fetching had worked by then
}

func newHorizon() horizon { return horizon{steadySince: time.Now()} }

// advance takes a batch that has been applied.
func (h *horizon) advance(fetched *broker.Fetched) (_ moment, moved bool) {
	if h.at.IsZero() || fetched.Next >= fetched.HighWatermark {
		h.offset, h.at = fetched.HighWatermark, fetched.AsOf
	}
	if fetched.Next < h.offset {
		return moment{}, false
	}
	reached := moment{at: h.at, steady: h.at.Sub(h.steadySince)}
	h.at = time.Time{}
	return reached, true
}

// settledFor reports whether the rule has timers, and they may run.
func (m moment) settledFor(r *rule) bool {
	return r.timer() > 0 && m.steady >= min(r.timer(), settleAtMost)
}

// sweep announces the keys that had fallen silent by a time, and removes those that had expired.
// A whole fleet can fall silent at once, which is more than one outbox, or one transaction, should hold.
func (s *session) sweep(ctx context.Context, t *table, at time.Time) error {
	if err := s.closeIdle(ctx, t, at); err != nil {
		return err
	}
	events, expired := t.Sweep(at.UnixNano(), nil)
	t.rule.expired.Add(float64(expired))
	for i := range events {
		if s.outbox.full() {
			if err := s.publish(ctx); err != nil {
				return err
			}
		}
		s.outbox.addEvent(s.cfg.Output.Topic, &events[i])
	}
	return nil
}
