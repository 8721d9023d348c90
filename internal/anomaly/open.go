package anomaly

import "sigmawatch/internal/record"

// Episode describes an open episode.
type Episode struct {
	ID     string
	Since  int64   // the time of its first reading, or record.NoTime
	Peak   float64 // the z of its worst reading
	Signal string  // that found it
}

// Episode is the key's open episode. One that was never announced does not count.
func (s *State) Episode() (_ Episode, open bool) {
	e := s.episode
	if e == nil || !e.announced {
		return Episode{}, false
	}
	return Episode{ID: e.id.String(), Since: e.since, Peak: e.peak.z, Signal: e.peak.signal}, true
}

// Severity is that of the key's open episode so far, and empty if it has none or is muted.
func (d *Detector) Severity(s *State) string {
	if s.episode == nil || !s.episode.announced || d.rule.Mute {
		return ""
	}
	return d.severity(&s.episode.peak)
}

// Open appends what is wrong with a key now, and nothing for a muted one. These events are not for the
// topic: each has the id of its episode, the figures of the worst reading so far, and the time and the
// source of the key's last one.
func (d *Detector) Open(s *State, last *record.Origin, key string, events []Event) []Event {
	if d.rule.Mute {
		return events
	}
	return d.unresolved(s, last, key, events)
}

func (d *Detector) unresolved(s *State, last *record.Origin, key string, events []Event) []Event {
	if e := s.episode; e != nil && e.announced {
		event := d.newEvent(TypeAnomaly, s, key, s.Time, last)
		d.describe(&event, &e.peak)
		event.ID, event.Episode, event.Since = e.id.String(), e.id.String(), e.since
		events = append(events, event)
	}
	if s.silence != nil {
		event := d.silenceEvent(TypeSilence, s, key, s.Time, last)
		event.ID, event.Episode = s.silence.String(), s.silence.String()
		events = append(events, event)
	}
	return events
}

// End resolves the key's open episode and silence without a reading, for ReasonReset or ReasonExpired.
// The ids come from the key's last reading and not from the clock, so ending them again repeats the ids.
func (d *Detector) End(s *State, last *record.Origin, key, reason string, now int64, events []Event) []Event {
	first := len(events)
	events = d.unresolved(s, last, key, events)
	for i := first; i < len(events); i++ {
		event := &events[i]
		event.Type, event.Reason, event.Time = TypeResolved, reason, now
		event.ID = newEventID(event, last, s.Time).String()
	}
	if s.silence = nil; s.episode != nil {
		s.episode.announced = false
	}
	return events
}
