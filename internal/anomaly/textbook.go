package anomaly

import "math"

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
