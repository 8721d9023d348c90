package consume

import (
	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// tally counts within a batch, which spares each record the shared counters.
type tally struct {
	records, tombstones, filtered int
	events                        []anomaly.Event // scratch
}

// judge gives a reading to its key. at is its position in the partition being read.
func (s *session) judge(t *table, reading *record.Reading, at record.Position, from *record.Origin) (engine.Outcome, *record.Rejection) {
	events, outcome, rejection := t.Observe(reading, at, from, s.now, s.tally.events[:0])
	switch outcome {
	case engine.Learned, engine.Created:
		t.learned++
	case engine.Refused:
		s.refuse(t.rule, at.Offset)
	case engine.Late:
		if s.firstSight(at.Offset) {
			t.rule.late.Inc()
		}
	case engine.Repeated, engine.Rejected:
	}
	if len(events) > 0 && at.Offset >= s.floor {
		s.announce(events)
	}
	return outcome, rejection
}

func (s *session) announce(events []anomaly.Event) {
	for i := range events {
		s.outbox.addEvent(s.cfg.Output.Topic, &events[i])
	}
	s.tally.events = events[:0]
}

// firstSight reports whether no owner has dealt with the record before. The committed offset does not
// say how far the history under `start: warm` was read, so that always counts.
func (s *session) firstSight(offset int64) bool {
	return offset >= s.floor || offset < s.p.progress.AlertFrom
}

func (s *session) refuse(r *rule, offset int64) {
	r.refused.Inc()
	if log := s.limitedLog("key limit"); log != nil {
		log.Warn("the key limit is reached, and readings of new keys are dropped; raise max_keys, set ttl or add replicas",
			"rule", r.Name, "max_keys", r.MaxKeys, "offset", offset)
	}
}

// reject counts and logs a bad record.
func (s *session) reject(offset int64, count int, rule string, why *record.Rejection) {
	if !s.firstSight(offset) {
		return
	}
	s.metrics.Rejected.WithLabelValues(string(why.Reason)).Add(float64(count))
	if log := s.limitedLog(string(why.Reason)); log != nil {
		log.Warn("record rejected", "offset", offset, "rule", rule, "reason", why.Reason, "detail", why.Detail)
	}
}

// skip passes over a batch that cannot be read.
func (s *session) skip(batch *broker.Skipped) {
	s.tally.records += batch.Count
	s.reject(batch.First, batch.Count, "", batch.Rejection)
	s.p.progress.Offset = batch.Last + 1
}

// published accounts for the records whose output has just been acknowledged.
func (s *session) published() {
	for i := range s.outbox.events {
		event := &s.outbox.events[i]
		s.metrics.Events.WithLabelValues(event.Rule, event.Type).Inc()
		if s.onEvent != nil {
			s.onEvent(*event)
		}
		if event.Type == anomaly.TypeSilence { // the log cannot bring a silence back, and its end is yet to be announced
			s.requestCheckpoint()
		}
	}
	for _, t := range s.p.tables {
		t.rule.readings.Add(float64(t.learned))
		t.learned = 0
	}
	if s.tally.tombstones+s.tally.filtered > 0 {
		s.metrics.Skipped.WithLabelValues(metrics.Tombstone).Add(float64(s.tally.tombstones))
		s.metrics.Skipped.WithLabelValues(metrics.Filtered).Add(float64(s.tally.filtered))
	}
	s.countOutput()
	s.metrics.Records.Add(float64(s.tally.records))
	s.p.offset.Store(s.p.progress.Offset)
	s.p.countKeys()
	s.tally = tally{events: s.tally.events}
	s.outbox.reset()
}
