package anomaly

import (
	"time"

	"sigmawatch/internal/record"
)

// Under the adaptive detector an episode outlasts short lulls, and speaks again when it gets much worse.
const (
	calmReadings = 25
	calmTime     = 3 * time.Hour
	escalation   = 3
)

// episode is a run of anomalous readings that has not ended.
type episode struct {
	id        eventID // of its first event
	announced bool    // false while all its readings have been quiet
	since     int64
	lastHit   int64   // the time of its latest anomalous reading
	calm      int64   // readings since that one
	peak      finding // of its worst reading
	low, high float64 // the band from before it
	deviation float64 // the greatest deviation of a reading
	lone      bool    // whether it has had only one anomalous reading
}

// report moves the key's episode on by one verdict, and appends the event that this calls for.
func (d *Detector) report(s *State, r *record.Reading, from *record.Origin, v *verdict, events []Event) []Event {
	if !d.rule.Episodes {
		s.episode = nil
		if !v.anomalous || from.Quiet || d.rule.Mute {
			return events
		}
		event, _ := d.judged(TypeAnomaly, s, r, from, new(d.finding(s, v)))
		event.Episode = event.ID
		return append(events, event)
	}
	switch {
	case v.echo && s.episode == nil && v.signal != SignalLimit:
		return events
	case v.anomalous:
		return d.extendEpisode(s, r, from, v, events)
	}
	return d.calmEpisode(s, r, from, v, events)
}

// absorb adds an anomalous reading, and reports whether it is news: much worse than all before it,
// or a spike that a lone glitch just before it would otherwise hide.
func (e *episode) absorb(v *verdict, at int64) (news bool) {
	afterGlitch := e.lone && e.calm > 0 && v.outlying && v.deviation*escalation < e.deviation
	news = afterGlitch || v.outlying && v.deviation > escalation*e.deviation
	if afterGlitch || v.deviation > e.deviation {
		e.deviation = v.deviation
	}
	e.lastHit, e.calm = at, 0
	return news
}

func (e *episode) fields(c *codec, last float64) {
	c.bytes(e.id[:])
	c.flag(&e.announced)
	c.flag(&e.lone)
	c.time(&e.since)
	c.time(&e.lastHit)
	c.counts(&e.calm)
	c.floats(&e.peak.z, &e.deviation)
	if c.ended() { // version 1
		e.peak = finding{signal: SignalValue, value: last, observed: last, expected: last, z: e.peak.z}
		return
	}
	c.text(&e.peak.signal)
	c.floats(&e.peak.value, &e.peak.observed, &e.peak.expected, &e.peak.stddev, &e.low, &e.high)
}

func (d *Detector) extendEpisode(s *State, r *record.Reading, from *record.Origin, v *verdict, events []Event) []Event {
	opening := s.episode == nil
	if opening {
		reach := d.rule.Threshold * v.stddev
		s.episode = &episode{since: r.Time, low: finite(v.expected - reach), high: finite(v.expected + reach)}
	}
	e := s.episode
	news := e.absorb(v, r.Time)
	e.lone = opening
	found := d.finding(s, v)
	if opening || found.outranks(&e.peak) {
		news = news || found.signal == SignalLimit && e.peak.signal != SignalLimit
		e.peak = found
	}
	if from.Quiet || d.rule.Mute || e.announced && !news {
		return events
	}
	event, id := d.judged(TypeAnomaly, s, r, from, &found)
	if !e.announced {
		e.id, e.announced = id, true
	}
	event.Episode = e.id.String()
	return append(events, event)
}

func (d *Detector) calmEpisode(s *State, r *record.Reading, from *record.Origin, v *verdict, events []Event) []Event {
	e := s.episode
	e.calm++
	over := d.method != methodAdaptive || e.calm >= calmReadings || e.calm > 1 && elapsed(e.lastHit, r.Time) >= calmTime
	// An announced episode waits for a reading that may announce its end.
	if !over || e.announced && from.Quiet {
		return events
	}
	s.episode = nil
	if !e.announced {
		return events
	}
	event, _ := d.judged(TypeResolved, s, r, from, new(d.finding(s, v)))
	event.Episode, event.Since = e.id.String(), e.since
	event.Direction, event.Severity = e.peak.direction(), d.severity(&e.peak)
	if event.Reason = ReasonRecovered; e.peak.signal != SignalLimit && (v.observed < e.low || v.observed > e.high) {
		event.Reason = ReasonAccepted
	}
	return append(events, event)
}
