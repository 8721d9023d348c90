package anomaly

import (
	"crypto/sha256"
	"encoding/binary"
	"math"

	"sigmawatch/internal/record"
)

// Span is when a window starts and ends, in Unix nanoseconds.
type Span struct{ Start, End int64 }

// Context is what a reading is judged by, besides its key's history.
type Context struct {
	Peers Peers

	// The rest are for the result of a window.
	Window  Span
	Empties int64 // the length of the run of empty windows that this one ends, if it is empty
	Flagged bool  // whether it was found too high while it was open
	Pending bool  // whether a later one was, and is still open
}

// reconsider brings the limits and the context, if any, to bear on a verdict,
// and reports whether the episode should hear of that.
func (d *Detector) reconsider(s *State, x float64, r *record.Reading, c *Context, v *verdict) (report bool) {
	if c == nil {
		d.judgeLimits(s, x, v)
		return true
	}
	d.judgeAmongPeers(s, x, r, c, v)
	d.judgeCount(s, c, v)
	d.judgeLimits(s, x, v)
	if v.anomalous {
		return d.rule.Episodes || !c.Flagged || v.z < 0
	}
	return !c.Pending // a calm window must not end what a later one has begun
}

// VetRange is Vet for a reading that goes into a window, to which the transform does not apply.
func (d *Detector) VetRange(r *record.Reading) *record.Rejection {
	if !(math.Abs(r.Value) <= d.limit) {
		return outOfRange("value", r.Value, d.limit)
	}
	return nil
}

// Hear is for a reading that goes into a window: it ends a silence and brings labels, and is not judged.
func (d *Detector) Hear(s *State, r *record.Reading, from *record.Origin, events []Event) []Event {
	events = d.hear(s, r, from, events)
	s.Time = r.Time
	return events
}

// Close judges and learns a window's result. r has the window's start for its time, and from names its latest record.
// Closing is no sign of life, so it leaves the key's time and silence alone.
func (d *Detector) Close(s *State, r *record.Reading, from *record.Origin, c *Context, events []Event) ([]Event, *record.Rejection) {
	heard, silence, first := s.Time, s.silence, len(events)
	s.Time, s.silence = r.Time-(c.Window.End-c.Window.Start), nil
	events, rejection := d.ObserveIn(c, s, r, from, events)
	s.Time, s.silence = heard, silence
	for i := first; i < len(events); i++ {
		// A record, the partition's clock or the wall clock may close a window, and the id must not tell which.
		event := &events[i]
		id := windowEventID(event, c.Window.Start)
		if event.Episode == event.ID {
			if event.Episode = id.String(); s.episode != nil {
				s.episode.id = id
			}
		}
		event.ID, event.Time, event.Window = id.String(), c.Window.End, new(c.Window)
	}
	return events, rejection
}

// windowEventID must never change, like newEventID.
func windowEventID(e *Event, start int64) eventID {
	input := make([]byte, 0, 256)
	for _, text := range [...]string{"window " + e.Type, e.Rule, e.Key} {
		input = append(binary.AppendUvarint(input, uint64(len(text))), text...)
	}
	sum := sha256.Sum256(binary.AppendVarint(input, start))
	return eventID(sum[:])
}

// Ceiling is a result up to which Foresee need not ask the detector. It holds until the key next learns.
func (d *Detector) Ceiling(s *State, start int64) float64 {
	switch band := d.Band(s, start); {
	case !band.Ready || !d.above:
		return math.Inf(1)
	case d.transform == transformDiff || d.transform == transformRate: // the band is not of results
		return math.Inf(-1)
	default:
		return band.High
	}
}

// Foresee judges the result so far of a window that can only grow, and learns nothing. It reports whether that is
// already too high. r is as for Close, and from names the record that s has just heard.
func (d *Detector) Foresee(s *State, r *record.Reading, from *record.Origin, c *Context, ceiling float64, events []Event) (_ []Event, high bool) {
	if r.Value <= ceiling && c.Peers.Keys == 0 && d.rule.Limits.High == nil {
		return events, false
	}
	x, usable, _ := d.admit(s, r)
	if !usable {
		return events, false
	}
	last, first := s.Last, len(events)
	d.setLast(s, x, r)
	var v verdict
	if r.Value > ceiling {
		v = d.preview(s, x, r, r.Time-(c.Window.End-c.Window.Start))
		v.anomalous = v.anomalous && !averaged(v.signal)
	}
	d.reconsider(s, x, r, c, &v)
	if high = v.anomalous && v.z > 0; high && (!d.rule.Episodes || !c.Flagged || d.worsens(s, &v)) {
		var st *standing
		if d.method == methodAdaptive {
			st = &standing{frozen: true} // an open window ends nothing
		}
		opening := s.episode == nil
		graver := !opening && d.worsens(s, &v)
		if events = d.report(s, r, from, &v, st, events); opening && s.episode != nil && st == nil {
			b := d.textbook(s)
			s.episode.before = textbookBand{expected: b.expected, stddev: b.stddev}
		}
		// welford and ewma speak once an episode, which would leave every burst at the warning that it began with.
		if graver && len(events) == first && d.Severity(s) != "" && !from.Quiet {
			event, _ := d.judged(TypeAnomaly, s, r, from, new(d.finding(s, &v)))
			event.Episode = s.episode.id.String()
			events = append(events, event)
		}
	}
	s.Last = last
	for i := first; i < len(events); i++ {
		events[i].Time, events[i].Window = s.Time, new(c.Window)
	}
	return events, high
}

// worsens reports whether a verdict makes the key's episode critical. An episode hears of an open window only
// at first and then, since to it each verdict is another reading.
func (d *Detector) worsens(s *State, v *verdict) bool {
	found := d.finding(s, v)
	return s.episode == nil || d.severity(&found) == SeverityCritical && d.severity(&s.episode.peak) != SeverityCritical
}

// preview is the detector's verdict on x, from which s learns nothing. A rule with a window has no second number.
func (d *Detector) preview(s *State, x float64, r *record.Reading, previous int64) (v verdict) {
	if d.method != methodAdaptive {
		v.signal = SignalValue
		d.judgeTextbook(d.textbook(s), x, &v)
	} else if s.adaptive != nil {
		var a assessment
		scratch := State{adaptive: new(*s.adaptive), episode: s.episode} // judging moves the season on
		d.assess(&scratch, x, r, previous, &a)
		v = d.interpret(scratch.adaptive, x, &a)
	}
	return v
}
