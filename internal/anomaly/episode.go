package anomaly

import (
	"math"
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
	peak      float64 // the z of the greatest magnitude
	deviation float64 // the greatest deviation of a reading
	lone      bool    // whether it has had only one anomalous reading
}

// Episode describes an open episode.
type Episode struct {
	ID    string
	Since int64   // the time of its first reading, or record.NoTime
	Peak  float64 // the z of the greatest magnitude so far
}

// Episode is the key's open episode. One that was never announced does not count.
func (s *State) Episode() (_ Episode, open bool) {
	e := s.episode
	if e == nil || !e.announced {
		return Episode{}, false
	}
	return Episode{ID: e.id.String(), Since: e.since, Peak: e.peak}, true
}

// report moves the key's episode on by one verdict, and appends the event that this calls for.
func (d *Detector) report(s *State, r *record.Reading, from *record.Origin, v *verdict, events []Event) []Event {
	if !d.rule.Episodes {
		s.episode = nil
		if !v.anomalous || from.Quiet {
			return events
		}
		event, _ := d.judged(TypeAnomaly, s, r, from, v)
		event.Episode = event.ID
		return append(events, event)
	}
	switch {
	case v.echo && s.episode == nil:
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
	if math.Abs(v.z) > math.Abs(e.peak) {
		e.peak = v.z
	}
	e.lastHit, e.calm = at, 0
	return news
}

func (e *episode) fields(c *codec) {
	c.bytes(e.id[:])
	c.flag(&e.announced)
	c.flag(&e.lone)
	c.time(&e.since)
	c.time(&e.lastHit)
	c.counts(&e.calm)
	c.floats(&e.peak, &e.deviation)
}

func (d *Detector) extendEpisode(s *State, r *record.Reading, from *record.Origin, v *verdict, events []Event) []Event {
	opening := s.episode == nil
	if opening {
		s.episode = &episode{since: r.Time}
	}
	e := s.episode
	news := e.absorb(v, r.Time)
	e.lone = opening
	if from.Quiet || e.announced && !news {
		return events
	}
	event, id := d.judged(TypeAnomaly, s, r, from, v)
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
	event, _ := d.judged(TypeResolved, s, r, from, v)
	event.Episode, event.Since = e.id.String(), e.since
	event.Direction, event.Severity = direction(e.peak), d.severity(e.peak)
	return append(events, event)
}

// judged is the event for a verdict on the reading that s is about to learn.
func (d *Detector) judged(eventType string, s *State, r *record.Reading, from *record.Origin, v *verdict) (Event, eventID) {
	event := d.newEvent(eventType, s, string(r.Key), r.Time, from)
	event.Signal = v.signal
	event.Observed, event.Expected = d.transform.shown(v.observed), d.transform.shown(v.expected)
	if !averaged(v.signal) {
		event.Observed = event.Value
	}
	event.StdDev, event.Z = finite(v.stddev), finite(v.z)
	event.Direction, event.Severity = direction(v.z), d.severity(v.z)
	if d.rule.Against != "" {
		event.Against = new(r.Against)
	}
	id := newEventID(&event, from, r.Time)
	event.ID = id.String()
	return event, id
}

func (d *Detector) newEvent(eventType string, s *State, key string, at int64, from *record.Origin) Event {
	event := Event{
		Type: eventType, Rule: d.rule.Name, Key: key, Time: at, Since: record.NoTime, Value: s.Last, N: s.N,
		Source: Source{Topic: from.Topic, Partition: from.Partition.Index, Offset: from.Offset},
	}
	if d.transform != transformNone {
		event.Transform = d.rule.Transform
	}
	return event
}

func direction(z float64) string {
	if z < 0 {
		return DirectionBelow
	}
	return DirectionAbove
}

func (d *Detector) severity(z float64) string {
	if math.Abs(z) >= d.critical {
		return SeverityCritical
	}
	return SeverityWarning
}
