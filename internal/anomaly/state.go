package anomaly

import (
	"sigmawatch/internal/accum"
	"sigmawatch/internal/anomaly/adaptive"
	"sigmawatch/internal/prefetch"
	"sigmawatch/internal/record"
)

// State is all that is known about one key under one rule. The zero value is a new key.
//
// Parts that only some rules need are behind pointers, so that they cost nothing when off. A rule can
// change while its state is kept: Observe adds a part that is missing and drops one that is left over.
// A copy of a State shares those parts with the original.
type State struct {
	accum.Welford // of every reading, after the transform
	EWMA          accum.EWMA
	Last          float64 // the latest reading, in the units of events and of Band
	Time          int64   // of the latest reading: Unix nanoseconds, or record.NoTime

	meter    *meter         // under diff and rate
	moments  *accum.Moments // only while it covers every reading
	relation *relation      // under against
	adaptive *adaptive.Model
	episode  *episode       // while one is open
	silence  *eventID       // of the silence event, while the key is silent
	labels   *record.Labels // of the latest reading
}

// Labels are those of the key's latest reading.
func (s *State) Labels() record.Labels {
	if s.labels == nil {
		return ""
	}
	return *s.labels
}

func (s *State) setLabels(labels record.Labels) {
	if s.labels = nil; labels != "" {
		s.labels = new(labels)
	}
}

// Silent reports whether the key's silence was announced and has not ended.
func (s *State) Silent() bool { return s.silence != nil }

// Prefetch starts to load the large part that lies outside s.
func (s *State) Prefetch() {
	if s.adaptive != nil {
		prefetch.Value(s.adaptive)
	}
}

// Merge adds the statistics of other, the same key in another partition, for display. What cannot be
// merged (the EWMA, the detector's memory and the episode) is that of the later of the two.
func (s *State) Merge(other *State) {
	earlier, later := *s, *other
	if later.N == 0 || (earlier.N > 0 && later.Time < earlier.Time) {
		earlier, later = later, earlier
	}
	*s = later
	s.Welford.Merge(earlier.Welford)
	if later.moments != nil && earlier.moments != nil {
		s.moments = new(*later.moments)
		s.moments.Merge(*earlier.moments)
	}
	if later.relation != nil && earlier.relation != nil {
		s.relation = new(*later.relation)
		s.relation.pairs.Merge(earlier.relation.pairs)
	}
}
