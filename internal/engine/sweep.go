package engine

import (
	"cmp"
	"math"
	"slices"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

// sweepsPerPeriod bounds how often all keys are visited, and so how late a silence or an expiry can be.
const sweepsPerPeriod = 20

// Period is the shorter of the rule's silence and ttl, or zero with neither.
func (r *Rule) Period() time.Duration { return cmp.Or(r.Silence, r.TTL) }

// Sweep appends an event for each key that has newly fallen silent, and removes the keys that have
// outlived the ttl. The caller vouches that every reading that arrived before now has been observed.
func (t *Table) Sweep(now int64, events []anomaly.Event) (_ []anomaly.Event, expired int) {
	if !t.Rule.Timed() || t.swept && now < t.sweepAt {
		return events, 0
	}
	var silent, gone []*entry
	wait := t.Rule.Period() // no key that is heard from now on can be due sooner
	for e := range t.entries.all {
		idle := time.Duration(min(float64(now)-float64(e.seen), math.MaxInt64/2))
		listening := t.Rule.Silence > 0 && !e.state.Silent()
		switch {
		case listening && idle < t.Rule.Silence:
			wait = min(wait, t.Rule.Silence-idle)
			continue
		case listening: // it expires no sooner than the next sweep, so that it is missed first
			silent = append(silent, e)
		case t.Rule.TTL > 0 && idle >= t.Rule.TTL:
			gone = append(gone, e)
			continue
		}
		if t.Rule.TTL > 0 {
			wait = min(wait, t.Rule.TTL-idle)
		}
	}
	t.swept, t.sweepAt = true, now+int64(max(wait, t.Rule.Period()/sweepsPerPeriod))

	slices.SortFunc(silent, func(a, b *entry) int { return cmp.Or(cmp.Compare(a.seen, b.seen), cmp.Compare(a.key, b.key)) })
	for _, e := range silent {
		events = append(events, t.Rule.Judge.Silence(&e.state, t.lastOrigin(e), e.key, now))
		t.queue(e)
	}
	for _, e := range gone {
		t.entries.remove(e)
		e.expired = true
		t.queue(e)
	}
	if expired = len(gone); expired > 0 {
		t.Rule.keys.Add(-int64(expired))
		// Keys that come and go while Redis is away must not pile up in the queues.
		neverStored := func(e *entry) bool { return e.expired && !e.stored }
		t.changed, t.saving = slices.DeleteFunc(t.changed, neverStored), slices.DeleteFunc(t.saving, neverStored)
	}
	return events, expired
}

// lastOrigin names the record of a key's last reading. It leaves out the reading's index, which is
// not stored, so that a silence has the same id after a restore.
func (t *Table) lastOrigin(e *entry) *record.Origin {
	partition, at := t.Partition, e.last
	if e.source != nil {
		partition, at = record.Partition{Topic: t.Rule.Topic, Index: e.source.partition}, e.source.Position
	}
	return &record.Origin{Partition: partition, Epoch: at.Epoch, Offset: at.Offset}
}
