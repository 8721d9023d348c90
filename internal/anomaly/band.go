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

func (d *Detector) adaptiveSpan(s *State, r *record.Reading) (_ span, ok bool) {
	var a assessment
	if s.adaptive == nil || !d.pose(s, s.Mean, r, s.Time, &a) {
		return span{}, false
	}
	band, ok := d.adaptive.Band(s.adaptive, a.Reading)
	return span{a.frame.reading(band.Expected), a.frame.reading(band.Low), a.frame.reading(band.High), band.Ready}, ok
}
