// Package anomaly judges readings: transforms, the three detectors, episodes, events, and the form in
// which a key's state is stored. It has no I/O and no clock.
//
// As in package accum, products that feed a sum are wrapped in float64(), so that state has the same
// bits on every platform.
package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
	"sigmawatch/internal/anomaly/adaptive"
	"sigmawatch/internal/record"
)

// Detector applies one rule. It never changes, so goroutines may share it.
type Detector struct {
	rule      Settings
	method    method
	transform transform
	limit     float64 // the greatest magnitude that the statistics take
	critical  float64
	above     bool // whether readings above the expected alert
	below     bool
	adaptive  *adaptive.Detector
}

type method uint8

const (
	methodAdaptive method = iota
	methodWelford
	methodEWMA
)

// NewDetector takes settings that have been validated.
func NewDetector(rule Settings) *Detector {
	d := &Detector{
		rule:      rule,
		transform: transformNamed(rule.Transform),
		limit:     accum.MaxValue,
		critical:  rule.CriticalThreshold,
		above:     rule.Direction != DirectionBelow,
		below:     rule.Direction != DirectionAbove,
	}
	d.adaptive = adaptive.New(adaptive.Settings{
		Threshold: rule.Threshold, Alpha: rule.Alpha, Warmup: rule.Warmup, Above: d.above, Below: d.below,
		Recurring: rule.Recurring == RecurringAlert, Zone: rule.Zone,
	})
	switch rule.Detector {
	case DetectorWelford:
		d.method = methodWelford
	case DetectorEWMA:
		d.method = methodEWMA
	}
	if rule.Moments {
		d.limit = accum.MaxMomentValue
	}
	if d.critical == 0 {
		d.critical = 2 * rule.Threshold
	}
	return d
}

// Settings are those that the detector was made with.
func (d *Detector) Settings() Settings { return d.rule }

// Observe scores a reading against what came before it, learns it, and appends the events that it
// causes. A rejection leaves s untouched.
func (d *Detector) Observe(s *State, r *record.Reading, from *record.Origin, events []Event) ([]Event, *record.Rejection) {
	return d.ObserveIn(nil, s, r, from, events)
}

// ObserveIn is Observe in a context, which may be nil.
func (d *Detector) ObserveIn(c *Context, s *State, r *record.Reading, from *record.Origin, events []Event) ([]Event, *record.Rejection) {
	x, usable, rejection := d.admit(s, r)
	if rejection != nil {
		return events, rejection
	}
	if usable {
		d.setLast(s, x, r)
	}
	if r.Labels != s.Labels() || d.rule.Mute || s.silence != nil {
		events = d.hear(s, r, from, events)
	}
	previous := s.Time
	if s.Time = r.Time; s.meter != nil && s.meter.late > 0 {
		previous = s.meter.last.time
	}
	if !d.transform.differs() {
		s.meter = nil
	} else {
		_, _, after := d.step(s, r)
		*made(&s.meter) = after
	}
	if !usable {
		return events, nil
	}

	if d.method == methodAdaptive {
		events = d.observeAdaptive(c, s, x, r, previous, from, events)
	} else {
		events = d.observeTextbook(c, s, x, r, from, events)
	}
	d.learn(s, x)
	return events, nil
}

func (d *Detector) setLast(s *State, x float64, r *record.Reading) {
	if s.Last = x; d.transform.shrinks() {
		s.Last = r.Value
	}
}

// hear takes what a reading says of its key, whatever its value.
func (d *Detector) hear(s *State, r *record.Reading, from *record.Origin, events []Event) []Event {
	if r.Labels != s.Labels() {
		s.setLabels(r.Labels)
	}
	if d.rule.Mute {
		events = d.End(s, from, string(r.Key), ReasonReset, r.Time, events)
	}
	if s.silence != nil && !from.Quiet {
		events = append(events, d.endSilence(s, r, from))
	}
	return events
}

// Vet is the rejection that Observe would give a reading whatever the key's state, or nil.
func (d *Detector) Vet(r *record.Reading) *record.Rejection {
	switch {
	case !(math.Abs(r.Value) <= d.limit):
		return outOfRange("value", r.Value, d.limit)
	case d.rule.Against && !(math.Abs(r.Against) <= accum.MaxValue):
		return outOfRange("against", r.Against, accum.MaxValue)
	case d.transform == transformLog && r.Value <= 0:
		return record.Reject(record.BadValue, "transform log needs a value above zero, not %g", r.Value)
	case d.transform == transformSqrt && r.Value < 0:
		return record.Reject(record.BadValue, "transform sqrt needs a value of zero or more, not %g", r.Value)
	}
	return nil
}

// admit is the number to judge. Under diff and rate a good reading may yield none.
func (d *Detector) admit(s *State, r *record.Reading) (x float64, usable bool, _ *record.Rejection) {
	if rejection := d.Vet(r); rejection != nil {
		return 0, false, rejection
	}
	if d.transform == transformNone {
		return r.Value, true, nil
	}
	if d.transform.shrinks() {
		return d.transform.unshown(r.Value), true, nil
	}
	if x, usable, _ = d.step(s, r); usable && !(math.Abs(x) <= d.limit) {
		return 0, false, outOfRange(d.rule.Transform, x, d.limit)
	}
	return x, usable, nil
}

func outOfRange(what string, x, limit float64) *record.Rejection {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return record.Reject(record.NonFinite, "%s is not a finite number", what)
	}
	return record.Reject(record.Overflow, "%s %g would overflow the statistics: the limit is ±%g", what, x, limit)
}

// learn keeps the statistics that are exact whatever the detector.
func (d *Detector) learn(s *State, x float64) {
	switch {
	case !d.rule.Moments:
		s.moments = nil
	case s.N == 0:
		s.moments = &accum.Moments{N: 1, Mean: x}
	case s.moments != nil:
		s.moments.Add(x)
	}
	s.Add(x)
	s.EWMA.Add(x, d.rule.Alpha, s.N)
}

// wanted applies the rule's direction and min_deviation to a verdict that would otherwise alert.
func (d *Detector) wanted(v *verdict) bool {
	if v.z > 0 && !d.above || v.z < 0 && !d.below {
		return false
	}
	return d.rule.MinDeviation == 0 ||
		math.Abs(d.transform.shown(v.observed)-d.transform.shown(v.expected)) >= d.rule.MinDeviation
}
