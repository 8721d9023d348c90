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
	sp := d.span(s, r)
	expected := d.transform.shown(sp.expected)
	return Band{
		Expected: expected,
		Low:      finite(min(d.transform.shown(sp.low), expected-d.rule.MinDeviation)),
		High:     finite(max(d.transform.shown(sp.high), expected+d.rule.MinDeviation)),
		Ready:    sp.ready,
	}
}

func (d *Detector) span(s *State, r *record.Reading) span {
	against, adaptive := d.rule.Against != "", d.method == methodAdaptive
	switch {
	case against && s.relation == nil, adaptive && s.adaptive == nil:
	case against && adaptive:
		if f, ok := frameAt(&s.relation.tempered, r.Against); ok {
			sp := s.adaptive.span(d, r.Time)
			return span{expected: f.reading(sp.expected), low: f.reading(sp.low), high: f.reading(sp.high), ready: sp.ready}
		}
	case against:
		if b, ok := d.textbookAgainst(s.relation, r.Against); ok {
			return b.span(d.rule.Threshold)
		}
	case adaptive:
		return s.adaptive.span(d, r.Time)
	default:
		return d.textbook(s).span(d.rule.Threshold)
	}
	return span{expected: s.Mean, low: s.Mean, high: s.Mean}
}
