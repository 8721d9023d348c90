package anomaly

import "math"

const (
	// startReadings is how many readings it takes to outvote a glitch among them.
	startReadings = 3
	// A start was false if hushReadings jumps in a row stay within hushShare of the range of jumps.
	hushReadings = 16
	hushShare    = 1.0 / 30
)

// start collects the first readings in value's records, and begins at their median.
func (a *adaptive) start(x float64) {
	low, high := a.value.low, a.value.high
	if a.n++; a.n == 1 {
		low, high = x, x
	}
	a.value.low, a.value.high = min(low, x), max(high, x)
	if a.n < startReadings {
		return
	}
	median := max(low, min(high, x))
	gap := min(median-a.value.low, a.value.high-median)
	a.value, a.season.rest = newWatch(median, gap), newWatch(median, gap)
	a.jumps = jumps{watch: newWatch(0, gap), local: median}
	a.believed, a.average, a.motion.previous = median, median, median
}

// falseStart reports whether a young key's readings have shown that its range is far too wide. It
// believed what it saw twice, which may have been a sensor powering up, and would be blind for months.
// Readings that do not change show nothing: a series may be zero most of the time.
func (a *adaptive) falseStart(x float64) bool {
	if a.n+a.dropped >= 2*infancy || a.n < startReadings || x == a.motion.previous {
		return false
	}
	if math.Abs(x-a.jumps.local) >= hushShare*(a.jumps.high-a.jumps.low) {
		a.hush = 0
		return false
	}
	a.hush++
	return a.hush >= hushReadings
}
