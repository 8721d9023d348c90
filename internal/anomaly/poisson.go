package anomaly

import "math"

// averagedWindows is about how many results go into the average that `level` watches.
const averagedWindows = 8

// counted reports whether the numbers that are judged stand for counts.
func (d *Detector) counted() bool {
	return d.rule.Counts && d.transform != transformDiff && d.transform != transformRate
}

// judgeCount holds a verdict on a count to a Poisson law too. Small counts are far from Gaussian: a second
// payment in an hour is five standard deviations for most accounts, and happens every week.
func (d *Detector) judgeCount(s *State, c *Context, v *verdict) {
	if !v.anomalous || !d.counted() {
		return
	}
	count, rate, windows := s.Last, d.transform.shown(v.expected), float64(max(1, c.Empties))
	ofResult := !averaged(v.signal)
	switch {
	case v.signal == SignalLevel || v.signal == SignalDrift:
		count, windows = d.transform.shown(v.observed), averagedWindows
	case !ofResult:
		rate = d.transform.shown(s.Mean)
	}
	z := poissonZ(count*windows, d.leastRate(s, rate, v.signal)*windows)
	v.anomalous = z > d.rule.Threshold
	if ofResult && z > 0 && z < math.Abs(v.z) {
		v.z, v.stddev = math.Copysign(z, v.z), math.Abs(v.observed-v.expected)/z
	}
}

// leastRate keeps a rate above zero: a key that has had none of something for n windows may well have one in the next n.
func (d *Detector) leastRate(s *State, rate float64, signal string) float64 {
	if signal == SignalPeers {
		return max(rate, 1)
	}
	if d.transform == transformSqrt { // the square of a mean root is too low, and most of all for rare things
		rate = max(rate, min(1, math.Sqrt(rate)))
	}
	return max(rate, 1/float64(min(s.N, 100)+1))
}

// poissonZ is the |z| that is as unlikely as a count, at a rate above zero. It is the root of the deviance,
// with a correction for continuity.
func poissonZ(count, rate float64) float64 {
	if math.Abs(count-rate) <= 0.5 {
		return 0
	}
	k := max(count, 0) + math.Copysign(0.5, rate-count)
	return math.Sqrt(max(0, 2*(float64(k*logarithm(k/rate))-(k-rate))))
}

// widenForCounts makes a band take in every count that judgeCount lets pass.
func (d *Detector) widenForCounts(s *State, b *Band) {
	rate, threshold := d.leastRate(s, b.Expected, SignalValue), d.rule.Threshold
	edge := func(outside float64) float64 {
		inside := math.Round(rate)
		for range 64 {
			middle := math.Round((inside + outside) / 2)
			if math.Abs(outside-inside) <= 1 {
				break
			}
			if poissonZ(middle, rate) > threshold {
				outside = middle
			} else {
				inside = middle
			}
		}
		return inside
	}
	reach := math.Ceil(rate + float64(threshold*(math.Sqrt(rate)+threshold)) + 2)
	b.Low, b.High = max(0, min(b.Low, edge(-1))), max(b.High, edge(min(reach, 1<<52)))
}
