package anomaly

import "math"

// verdict is what a detector makes of one reading, in the units that follow the transform.
type verdict struct {
	anomalous bool
	signal    string
	observed  float64 // what the signal measured: the reading itself, or an average that includes it
	expected  float64
	stddev    float64
	z         float64

	deviation float64 // of the reading from the key's mean, whichever signal of the adaptive detector hit

	limit     float64 // the one that is broken, in the units of events
	limitOnly bool    // whether the detector itself found nothing
}

// flatZ stands in for the infinite z of a step away from a series without spread.
const flatZ = 1e9

// zScore is always finite.
func zScore(deviation, stddev float64) float64 {
	if deviation == 0 {
		return 0
	}
	if z := deviation / stddev; math.Abs(z) <= math.MaxFloat64 {
		return z
	}
	return math.Copysign(flatZ, deviation)
}

// finite saturates x, for output.
func finite(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return max(-math.MaxFloat64, min(math.MaxFloat64, x))
}
