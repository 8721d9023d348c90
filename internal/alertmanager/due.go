package alertmanager

import (
	"slices"
	"time"
)

// delivery is an alert on its way.
type delivery struct {
	alert  alert
	entry  *entry // nil for a storm
	storm  *tally
	run    int
	ending bool
}

// due lists what is to be sent now, and forgets the alerts that need nothing more. Ends come last, so
// that an episode whose labels change is never without an alert.
func (l *ledger) due() []delivery {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	var ending []delivery
	var finished []*entry
	firing := l.stormsDue(now)
	for _, entries := range l.entries {
		for _, e := range entries {
			switch end, step := l.next(e, now); step {
			case fire:
				firing = append(firing, delivery{alert: l.newAlert(e, end), entry: e, run: e.run})
			case finish:
				ending = append(ending, delivery{alert: l.newAlert(e, now).ended(now, e.reason), entry: e, run: e.run, ending: true})
			case forget:
				finished = append(finished, e)
			case rest:
			}
		}
	}
	for _, e := range finished {
		l.remove(e)
	}
	return append(firing, ending...)
}

// step is what an alert needs.
type step uint8

const (
	rest step = iota
	fire
	finish
	forget
)

// next says what an alert needs now and, if that is to fire, until when.
func (l *ledger) next(e *entry, now time.Time) (end time.Time, _ step) {
	lapsed, since := now.After(e.lapses), now.Sub(e.sent)
	switch {
	case e.phase == inherited && now.Sub(e.started) > l.lapse:
		return end, forget
	case e.phase == inherited && now.Sub(e.started) > l.hold+holdMargin:
		return end, finish
	case e.phase == inherited:
		return end, rest
	case e.phase != superseded && e.heldUntil.IsZero(): // however long ago it was, someone is to hear of it
		if since < leastGap {
			return end, rest
		}
		return now.Add(max(l.lapse, l.hold+holdMargin)), fire
	case e.phase != open && lapsed:
		return end, forget
	case e.phase == superseded, e.phase == over && e.held(now):
		return end, finish
	case e.phase == gone, since < resendEvery:
		return end, rest
	case e.phase == over:
		return e.heldUntil, fire
	default:
		return now.Add(l.lapse), fire
	}
}

// delivered notes what Alertmanager has taken. An entry may have begun another run meanwhile.
func (l *ledger) delivered(batch []delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	l.reached = now
	for i := range batch {
		switch d, e := &batch[i], batch[i].entry; {
		case e == nil:
			d.storm.sent = now
		case d.ending && d.run == e.run:
			l.remove(e)
		case d.ending:
			e.sent, e.lapses = time.Time{}, time.Time{}
		default:
			if e.sent = now; d.alert.EndsAt.After(e.lapses) {
				e.lapses = d.alert.EndsAt
			}
			if d.run == e.run && e.heldUntil.IsZero() {
				e.heldUntil = now.Add(l.hold + holdMargin)
			}
		}
	}
}

func (l *ledger) remove(e *entry) {
	about := subjectOf(&e.episode)
	l.tally(&e.episode).alerts--
	if l.entries[about] = slices.DeleteFunc(l.entries[about], func(other *entry) bool { return other == e }); len(l.entries[about]) == 0 {
		delete(l.entries, about)
	}
}
