package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
)

// watch follows one signal: its mean and variance, and its records.
type watch struct {
	accum.EWMA
	low, high float64 // the records, which fade towards the mean
	doubted   float64 // by how much the latest value that was not believed broke a record
}

// newWatch has seen one value, and believes those within reach of it.
func newWatch(x, reach float64) watch {
	return watch{EWMA: accum.EWMA{Mean: x}, low: x - reach, high: x + reach}
}

// bar is what a deviation must pass to be an outlier.
type bar struct {
	z     float64 // in standard deviations
	floor float64 // in the signal's units
}

func (w *watch) outlying(x float64, b bar) bool {
	d := x - w.Mean
	return d*d > b.z*b.z*w.Variance && math.Abs(d) > b.floor
}

// anyOutlier stands in for a record's margin where an outlier need not break a record.
const anyOutlier = -1

// normal is the range of values that are no outliers, or that break no record by the margin.
func (w *watch) normal(b bar, margin float64) (low, high float64) {
	reach := max(float64(b.z*math.Sqrt(w.Variance)), b.floor)
	low, high = w.Mean-reach, w.Mean+reach
	if margin == anyOutlier {
		return low, high
	}
	margin = float64(margin * (w.high - w.low))
	return min(low, w.low-margin), max(high, w.high+margin)
}

// lesson says how a watch learns one value.
type lesson struct {
	spread   float64 // the value's weight in the variance
	fade     float64 // the share by which the records move towards the mean
	flicker  float64 // a deviation that the variance always learns in full
	trusting bool    // whether what was doubted once is believed when it comes again
}

// learn gives x a weight in the mean, and returns it as it was believed: pulled in, if it lies far
// beyond a record. Without that one glitch would blind the watch, and with no learning at all a new
// level would alert for ever. even is 1/n, the least weight in the variance, as in Welford's method.
func (w *watch) learn(x, weight, even float64, l *lesson) float64 {
	if x > w.high {
		w.high += w.believed(x-w.high, even, l.trusting)
		x = w.high
	} else if x < w.low {
		w.low -= w.believed(w.low-x, even, l.trusting)
		x = w.low
	}
	mean, variance := w.Mean, w.Variance
	d := x - mean
	square := float64(d * d * (1 - even))
	if most := spreadClamp * spreadClamp * variance; square > most && most > 0 {
		// A young variance may be far too small. After equal values it is a mere rounding error, which
		// would take thousands of readings to grow if a last digit did not count in full.
		most = larger(float64(most*(1+float64(4*youth*even))), float64(l.flicker*l.flicker))
		square = smaller(square, most)
	}
	w.Mean = mean + float64(weight*d)
	w.Variance = variance + float64(larger(even, l.spread)*(square-variance))
	w.high -= float64(l.fade * (w.high - mean))
	w.low -= float64(l.fade * (w.low - mean))
	return x
}

// believed is how much of an excess over a record the watch accepts.
func (w *watch) believed(excess, even float64, trusting bool) float64 {
	reach := float64(max(recordReach, youth*even) * (w.high - w.low))
	if excess <= reach {
		return excess
	}
	if trusting || reach == 0 {
		reach = max(reach, w.doubted)
	}
	w.doubted = excess
	return min(excess, reach)
}

func (w *watch) fields(c *codec) {
	c.floats(&w.Mean, &w.Variance, &w.low, &w.high, &w.doubted)
}

// larger is max without its care for NaN and signed zeros, which costs time on every reading.
func larger(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

// smaller is to min what larger is to max.
func smaller(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}
