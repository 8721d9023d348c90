package anomaly

import (
	"math"

	"sigmawatch/internal/record"
)

// finding is a verdict in the units of events.
type finding struct {
	signal                    string
	value, observed, expected float64
	stddev, z                 float64
}

func (d *Detector) finding(s *State, v *verdict) finding {
	f := finding{signal: v.signal, value: s.Last, observed: s.Last, stddev: finite(v.stddev), z: finite(v.z)}
	if f.expected = d.transform.shown(v.expected); v.signal == SignalLimit {
		f.expected = v.limit // as it was written, and not by way of the transform
	}
	if averaged(v.signal) {
		f.observed = d.transform.shown(v.observed)
	}
	return f
}

// outranks reports whether f says better than other how bad things are.
func (f *finding) outranks(other *finding) bool {
	switch limit, otherLimit := f.signal == SignalLimit, other.signal == SignalLimit; {
	case limit && otherLimit:
		return f.direction() != other.direction() || math.Abs(f.value-f.expected) > math.Abs(other.value-other.expected)
	case limit != otherLimit:
		return limit
	}
	return math.Abs(f.z) > math.Abs(other.z)
}

func (f *finding) direction() string {
	if f.z < 0 {
		return DirectionBelow
	}
	return DirectionAbove
}

func (d *Detector) severity(f *finding) string {
	if f.signal == SignalLimit || math.Abs(f.z) >= d.critical {
		return SeverityCritical
	}
	return SeverityWarning
}

func (d *Detector) describe(event *Event, f *finding) {
	event.Signal, event.Value, event.Observed, event.Expected = f.signal, f.value, f.observed, f.expected
	event.StdDev, event.Z, event.Direction, event.Severity = f.stddev, f.z, f.direction(), d.severity(f)
}

// judged is the event for a finding on the reading that s is about to learn.
func (d *Detector) judged(eventType string, s *State, r *record.Reading, from *record.Origin, f *finding) (Event, eventID) {
	event := d.newEvent(eventType, s, string(r.Key), r.Time, from)
	d.describe(&event, f)
	if d.rule.Against {
		event.Against = new(r.Against)
	}
	id := newEventID(&event, from, r.Time)
	event.ID = id.String()
	return event, id
}

func (d *Detector) newEvent(eventType string, s *State, key string, at int64, from *record.Origin) Event {
	event := Event{
		Type: eventType, Rule: d.rule.Name, Key: key, Labels: s.Labels(), Time: at, Since: record.NoTime, Value: s.Last, N: s.N,
		Source: Source{Topic: from.Topic, Partition: from.Partition.Index, Offset: from.Offset},
	}
	if d.transform != transformNone {
		event.Transform = d.rule.Transform
	}
	return event
}
