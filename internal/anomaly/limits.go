package anomaly

// Limits are bounds that no learning moves, in the units of events. A nil one is not set.
type Limits struct {
	Low, High *float64
}

// Broken is the limit that value has passed.
func (l Limits) Broken(value float64) (limit float64, broken bool) {
	switch {
	case l.High != nil && value > *l.High:
		return *l.High, true
	case l.Low != nil && value < *l.Low:
		return *l.Low, true
	}
	return 0, false
}

// judgeLimits overrules the detector's verdict on x if the reading breaks a limit.
func (d *Detector) judgeLimits(s *State, x float64, v *verdict) {
	limit, broken := d.rule.Limits.Broken(s.Last)
	if !broken {
		return
	}
	if v.stddev == 0 {
		v.stddev, _ = s.StdDev()
	}
	v.limit, v.limitOnly = limit, !v.anomalous
	v.anomalous, v.signal, v.observed, v.expected = true, SignalLimit, x, d.transform.unshown(limit)
	if v.z = zScore(x-v.expected, v.stddev); v.z == 0 || v.z > 0 != (s.Last > limit) {
		// The limit is within a rounding error, or is one that the transform cannot take.
		v.z = zScore(s.Last-limit, 0)
	}
}
