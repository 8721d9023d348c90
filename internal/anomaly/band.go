package anomaly

import "sigmawatch/internal/record"

// Band is the range in which a single reading is normal, in the units of State.Last and of events.
// It has both edges whatever the rule's direction.
type Band struct {
	Expected, Low, High float64
	Ready               bool // false during warm-up, when nothing alerts
}

// span is a Band in the units that follow the transform.
type span struct {
	expected, low, high float64
	ready               bool
}

// Band is the normal range for a reading at that time. Under `against` it assumes the latest second number.
func (d *Detector) Band(s *State, at int64) Band {
	r := record.Reading{Time: at}
	if s.relation != nil {
		r.Against = s.relation.last
	}
	return d.BandFor(s, &r)
}

// BandFor is the normal range for r, which s has yet to observe.
func (d *Detector) BandFor(s *State, r *record.Reading) Band {
	sp, ok := d.span(s, r)
	if !ok {
		sp = span{expected: s.Mean, low: s.Mean, high: s.Mean}
	}
	expected := d.transform.shown(sp.expected)
	band := Band{
		Expected: expected,
		Low:      finite(min(d.transform.shown(sp.low), expected-d.rule.MinDeviation)),
		High:     finite(max(d.transform.shown(sp.high), expected+d.rule.MinDeviation)),
		Ready:    sp.ready,
	}
	if d.counted() {
		d.widenForCounts(s, &band)
	}
	return band
}

func (d *Detector) span(s *State, r *record.Reading) (_ span, ok bool) {
	against := d.rule.Against
	switch {
	case against && s.relation == nil:
		return span{}, false
	case d.method == methodAdaptive:
		return d.adaptiveSpan(s, r)
	case against:
		b, ok := d.textbookAgainst(s.relation, r.Against)
		return b.span(d.rule.Threshold), ok
	}
	return d.textbook(s).span(d.rule.Threshold), true
}

// adaptiveSpan is the range that every signal of a single reading lets pass.
func (d *Detector) adaptiveSpan(s *State, r *record.Reading) (_ span, ok bool) {
	if s.adaptive == nil || s.adaptive.n < startReadings {
		return span{}, false
	}
	t := trial{Detector: d, time: r.Time, frame: frame{scale: 1}}
	if d.rule.Against && (s.relation.tempered == nil || !s.relation.tempered.place(&t, r.Against)) {
		return span{}, false
	}
	a := *s.adaptive // a copy, since prepare moves the season on
	a.prepare(&t)

	expected := a.value.Mean
	low, high := a.valueRange(&t)
	narrow := func(w *watch, origin, margin float64) {
		from, to := w.normal(t.bar, margin)
		low, high = max(low, origin+from), min(high, origin+to)
	}
	narrow(&a.jumps.watch, a.jumps.local, a.jumpMargin(&t))
	if offset, ok := a.season.expect(&t); ok {
		narrow(&a.season.rest, offset, t.margin())
		expected = offset + a.season.rest.Mean
	}
	// In the middle of an anomaly the signals may agree on nothing.
	if low > high {
		low, high = expected, expected
	}
	expected = max(low, min(high, expected))
	return span{t.frame.reading(expected), t.frame.reading(low), t.frame.reading(high), t.ready}, true
}

// valueRange mirrors the choice of a margin in judgeReading.
func (a *adaptive) valueRange(t *trial) (low, high float64) {
	strictLow, strictHigh := a.value.normal(t.bar, anyOutlier)
	if t.recurring {
		return strictLow, strictHigh
	}
	low, high = a.value.normal(t.bar, t.margin())
	if a.forgiving(t) {
		return low, high
	}
	down, up := a.jumps.normal(t.tailBar(), anyOutlier)
	return max(low, min(strictLow, a.jumps.local+down)), min(high, max(strictHigh, a.jumps.local+up))
}
