package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
)

// watch follows one signal: its mean and variance, and its extremes in this block and the one before.
type watch struct {
	accum.EWMA
	n                   int64
	high, low           float64
	olderHigh, olderLow float64
}

func (w *watch) hit(d *Detector, x float64) bool {
	high, low := max(w.high, w.olderHigh), min(w.low, w.olderLow)
	margin := float64(0.05 * (high - low))
	return w.n >= d.rule.Warmup && (x > high+margin || x < low-margin) &&
		math.Abs(x-w.Mean) > d.rule.Threshold*math.Sqrt(w.Variance)
}

func (w *watch) learn(x float64) float64 {
	if w.n == 0 {
		w.high, w.low, w.olderHigh, w.olderLow = x, x, x, x
	}
	if high, low := max(w.high, w.olderHigh), min(w.low, w.olderLow); w.n >= 10 && high > low {
		reach := float64(0.25 * (high - low))
		x = max(low-reach, min(high+reach, x))
	}
	w.n++
	w.Add(x, 1.0/4000, w.n)
	if w.n%4032 == 0 {
		w.olderHigh, w.olderLow, w.high, w.low = w.high, w.low, x, x
	}
	w.high, w.low = max(w.high, x), min(w.low, x)
	return x
}

// adaptive is the memory of the adaptive detector.
type adaptive struct {
	value, level watch
	smoothed     float64
}

// judge scores and learns x, and returns it as it was learned.
func (a *adaptive) judge(d *Detector, x float64, _ int64, f frame, v *verdict) float64 {
	score := func(signal string, w *watch, x float64) {
		stddev := math.Sqrt(w.Variance)
		*v = verdict{signal: signal, observed: f.reading(x), expected: f.reading(w.Mean), stddev: f.scale * stddev, z: zScore(x-w.Mean, stddev)}
		v.anomalous = w.hit(d, x) && d.wanted(v)
	}
	score(SignalValue, &a.value, x)
	x = a.value.learn(x)
	a.smoothed += (x - a.smoothed) / float64(min(a.value.n, 8))
	if !v.anomalous && a.level.hit(d, a.smoothed) {
		score(SignalLevel, &a.level, a.smoothed)
	}
	a.level.learn(a.smoothed)
	return x
}

func (a *adaptive) span(d *Detector, _ int64) span {
	w := &a.value
	sp := baseline{expected: w.Mean, stddev: math.Sqrt(w.Variance), ready: w.n >= d.rule.Warmup}.span(d.rule.Threshold)
	sp.low, sp.high = min(sp.low, w.low, w.olderLow), max(sp.high, w.high, w.olderHigh)
	return sp
}

func (a *adaptive) fields(c *codec) {
	for _, w := range [...]*watch{&a.value, &a.level} {
		c.count(&w.n)
		c.floats(&w.Mean, &w.Variance, &w.high, &w.low, &w.olderHigh, &w.olderLow)
	}
	c.floats(&a.smoothed)
}
