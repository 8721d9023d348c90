package engine

import (
	"iter"

	"sigmawatch/internal/anomaly"
)

// trouble is what a key has open.
type trouble uint8

const (
	openWarning trouble = 1 << iota
	openCritical
	openSilence
)

// OpenCounts counts the open episodes in all the rule's tables. A silence counts as a warning, and a muted
// key not at all. Any goroutine may ask.
func (r *Rule) OpenCounts() (warning, critical int64) { return r.warnings.Load(), r.critical.Load() }

func (r *Rule) count(open trouble, sign int64) {
	if open&openWarning != 0 {
		r.warnings.Add(sign)
	}
	if open&openSilence != 0 {
		r.warnings.Add(sign)
	}
	if open&openCritical != 0 {
		r.critical.Add(sign)
	}
}

// Open yields the open episodes and silences, in no order, as anomaly.Detector.Open describes them.
// It visits only the keys that have one.
func (t *Table) Open() iter.Seq[anomaly.Event] {
	return func(yield func(anomaly.Event) bool) {
		var events []anomaly.Event
		for e := range t.open {
			events = t.policy(e).Judge.Open(&e.state, t.lastOrigin(e), e.key, events[:0])
			for _, event := range events {
				if !yield(event) {
					return
				}
			}
		}
	}
}

// track brings the list of open keys up to date with one key.
func (t *Table) track(e *entry) {
	var open trouble
	policy := t.policy(e)
	switch policy.Judge.Severity(&e.state) {
	case anomaly.SeverityWarning:
		open = openWarning
	case anomaly.SeverityCritical:
		open = openCritical
	}
	if e.state.Silent() && !policy.Muted {
		open |= openSilence
	}
	if open == e.open {
		return
	}
	t.Rule.count(open, 1)
	t.Rule.count(e.open, -1)
	if e.open = open; open == 0 {
		delete(t.open, e)
	} else {
		t.open[e] = struct{}{}
	}
}

// Reset forgets a key, and appends the events that resolve what it had open. Its removal is in the next save.
func (t *Table) Reset(key string, now int64, events []anomaly.Event) (_ []anomaly.Event, found bool) {
	e := t.entries.find([]byte(key))
	if e == nil {
		return events, false
	}
	return t.remove(e, anomaly.ReasonReset, now, events), true
}

func (t *Table) remove(e *entry, reason string, now int64, events []anomaly.Event) []anomaly.Event {
	events = t.policy(e).Judge.End(&e.state, t.lastOrigin(e), e.key, reason, now, events)
	t.entries.remove(e)
	t.Rule.keys.Add(-1)
	t.track(e)
	e.removed = true
	t.queue(e)
	return events
}
