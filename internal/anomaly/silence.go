package anomaly

import "sigmawatch/internal/record"

// Silence marks s as silent and returns the event that says so. Its id comes from the key's last
// reading and not from the clock, so noticing the same silence again repeats the id.
func (d *Detector) Silence(s *State, last *record.Origin, key string, now int64) Event {
	event := d.silenceEvent(TypeSilence, s, key, now, last)
	id := newEventID(&event, last, s.Time)
	s.silence = &id
	event.ID = id.String()
	event.Episode = event.ID
	return event
}

// endSilence is the event for the reading with which a silent key returns.
func (d *Detector) endSilence(s *State, r *record.Reading, from *record.Origin) Event {
	event := d.silenceEvent(TypeResolved, s, string(r.Key), r.Time, from)
	event.Reason = ReasonRecovered
	event.ID, event.Episode = newEventID(&event, from, r.Time).String(), s.silence.String()
	s.silence = nil
	return event
}

func (d *Detector) silenceEvent(eventType string, s *State, key string, at int64, from *record.Origin) Event {
	event := d.newEvent(eventType, s, key, at, from)
	event.Signal, event.Severity, event.Since = SignalSilence, SeverityWarning, s.Time
	return event
}
