package anomaly

import (
	"math"

	"sigmawatch/internal/record"
)

// baseline is what the welford and ewma detectors expect of the next reading.
type baseline struct {
	expected, stddev float64
	ready            bool
}

func (d *Detector) textbook(s *State) baseline {
	var b baseline
	if d.method == methodEWMA {
		b.expected, b.stddev, b.ready = s.EWMA.Mean, math.Sqrt(s.EWMA.Variance), s.N > 0
	} else {
		b.expected = s.Mean
		b.stddev, b.ready = s.StdDev()
	}
	b.ready = b.ready && s.N >= d.rule.Warmup
	return b
}

func (d *Detector) judgeTextbook(b baseline, x float64, v *verdict) {
	v.observed, v.expected, v.stddev = x, b.expected, b.stddev
	v.z = zScore(x-b.expected, b.stddev)
	v.anomalous = b.ready && math.Abs(v.z) > d.rule.Threshold && d.wanted(v)
}

// span is the range of readings that pass.
func (b baseline) span(threshold float64) span {
	reach := float64(threshold * b.stddev)
	return span{expected: b.expected, low: b.expected - reach, high: b.expected + reach, ready: b.ready}
}

// textbookBand is what was expected of the reading that opened an episode.
type textbookBand struct {
	expected, stddev float64
	against, slope   float64 // under `against`
}

// observeTextbook judges x and reports it. Under `against` it also teaches it to the line.
func (d *Detector) observeTextbook(c *Context, s *State, x float64, r *record.Reading, from *record.Origin, events []Event) []Event {
	if s.adaptive != nil { // the rule has changed
		if s.adaptive = nil; s.episode != nil {
			s.episode.baseline = nil
		}
	}
	v := verdict{signal: SignalValue}
	var slope float64
	if d.rule.Against {
		slope = d.judgeAgainst(s, x, r.Against, &v)
	} else {
		s.relation = nil
		d.judgeTextbook(d.textbook(s), x, &v)
	}
	expected, stddev := v.expected, v.stddev
	if !d.reconsider(s, x, r, c, &v) || !v.anomalous && s.episode == nil {
		return events
	}
	if v.signal != SignalLimit { // the peers, or the law of counts, may have had their say
		expected, stddev = v.expected, v.stddev
	}
	opening := s.episode == nil
	if events = d.report(s, r, from, &v, nil, events); opening && s.episode != nil {
		s.episode.before = textbookBand{finite(expected), finite(stddev), r.Against, finite(slope)}
	}
	return events
}

// advanceTextbook says whether a verdict is news, or why it ends the episode.
func (d *Detector) advanceTextbook(s *State, r *record.Reading, v *verdict) (news bool, reason string) {
	e := s.episode
	if e.calm.add(!v.anomalous, r.Time); v.anomalous {
		otherLimit := d.raise(s, v) && v.signal == SignalLimit
		return e.firstOfKind(v.signal) || otherLimit, ""
	}
	switch {
	case e.peak.signal == SignalLimit && e.calm.readings < limitCalm:
		return false, ""
	case e.limitOnly || d.back(&e.before, r.Against, v):
		return false, ReasonRecovered
	}
	return false, ReasonAccepted
}

// back tells a reading that is normal again from one that the statistics have caught up with.
func (d *Detector) back(before *textbookBand, against float64, v *verdict) bool {
	if *before == (textbookBand{}) && v.observed != 0 {
		// The episode began under another release or detector. Catching up leaves z just under the threshold.
		return math.Abs(v.z) < d.rule.Threshold*2/3
	}
	var then verdict
	expected := before.expected + float64(before.slope*(against-before.against))
	d.judgeTextbook(baseline{expected: expected, stddev: before.stddev, ready: true}, v.observed, &then)
	return !then.anomalous
}
