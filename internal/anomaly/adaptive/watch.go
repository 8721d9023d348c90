package adaptive

import (
	"math"

	"sigmawatch/internal/packed"
)

// watch follows one signal: its mean and variance, and its greatest recent peaks on each side of the mean.
type watch struct {
	mean, variance float64
	tails          [2]tail // below, above
	lull           [2]uint8
	rare           [2]bool // whether the excursion began with a rare hit
	recent         uint16  // counts down from rareAfter after each hit
}

// tail is one side of a watch. Its numbers are sizes of deviations.
type tail struct {
	peaks     [4]packed.Short // greatest first
	excursion packed.Short    // the peak so far of one that is not over, or zero
}

func sideOf(deviation float64) int { return int(^math.Float64bits(deviation) >> 63) }

// peakBar is the part of the bar that the peaks set.
func (t *tail) peakBar(b *bar) float64 {
	return max(min(b.first*t.peaks[0].Float(), b.fourth*t.peaks[3].Float()), secondShare*t.peaks[1].Float())
}

// score is what a watch makes of one value.
type score struct {
	x        float64
	clamped  float64 // its deviation, as far as it will be learned
	hit      bool
	believed bool // whether the variance must take it in full
}

// reach is the greatest deviation on one side that is no hit.
func (w *watch) reach(side int, b *bar, a *Assessment) float64 {
	return max(a.widened(b)*math.Sqrt(w.variance), a.floor(b), (1+float64(peakYouth*a.even))*w.tails[side].peakBar(b))
}

func (w *watch) score(x float64, b *bar, a *Assessment) score {
	deviation := x - w.mean
	if deviation*deviation < b.z*b.z*w.variance { // the usual case, which needs no square root
		return score{x: x, clamped: deviation}
	}
	side, size := sideOf(deviation), math.Abs(deviation)
	hit := size > w.reach(side, b, a)
	// A young key's bar is wide, but its clamp is not: one glitch would dull it for months.
	t := &w.tails[side]
	most := clampGrowth * max(b.z*math.Sqrt(w.variance), a.floor(b), t.peakBar(b), t.excursion.Float())
	// A watch without any spread has nothing to clamp by, so it believes what comes twice.
	if w.recent > 0 && (most == 0 || !a.Ready && w.variance <= a.flicker*a.flicker) {
		return score{x: x, clamped: deviation, hit: hit, believed: true}
	}
	if size > most {
		deviation = math.Copysign(most, deviation)
	}
	return score{x: x, clamped: deviation, hit: hit}
}

// lesson says how a watch learns one value.
type lesson struct {
	even    float64 // 1/n: the least weight, so that a young watch is as Welford's method would have it
	spread  float64 // the weight in the variance
	flicker float64 // a deviation that it always learns in full: after equal values it is a mere rounding error
}

func (w *watch) learn(s *score, weight float64, l *lesson) {
	square := float64(s.clamped * s.clamped)
	w.follow(s, square > w.variance)
	most := varianceClamp * w.variance
	if s.hit && l.even > youngShare && w.rare[sideOf(s.clamped)] {
		most = youngClamp * w.variance
	}
	if square > most && !s.believed {
		square = min(square, max(most, l.flicker*l.flicker))
	}
	w.mean += float64(larger(l.even, weight) * s.clamped)
	w.variance += float64(l.spread * (float64(square*(1-l.even)) - w.variance))
}

// follow moves the excursions on. One lasts while deviations pass both a sigma and the fourth peak.
func (w *watch) follow(s *score, pastSigma bool) {
	side, size := sideOf(s.clamped), packed.Shorten(math.Abs(s.clamped))
	if w.lull != [2]uint8{} {
		w.wane(0)
		w.wane(1)
	}
	if t := &w.tails[side]; size > t.peaks[3] && pastSigma || s.hit {
		t.excursion, w.lull[side] = max(t.excursion, size), lullReadings+1
	}
	if s.hit {
		w.rare[side] = w.rare[side] || w.recent == 0
		w.recent = rareAfter
	} else if w.recent > 0 {
		w.recent--
	}
}

func (w *watch) wane(side int) {
	if w.lull[side] == 0 {
		return
	}
	if w.lull[side]--; w.lull[side] > 0 {
		return
	}
	t := &w.tails[side]
	if peak := t.excursion; !w.rare[side] {
		for i := range t.peaks {
			t.peaks[i], peak = max(t.peaks[i], peak), min(t.peaks[i], peak)
		}
	}
	t.excursion, w.rare[side] = 0, false
}

// justHit reports whether the latest value that the watch learned was a hit on that side.
func (w *watch) justHit(side int) bool {
	return w.recent == rareAfter && w.lull[side] > lullReadings
}

// restart gives the watch another mean and variance, and forgets the excursions that are not over.
func (w *watch) restart(mean, variance float64) {
	w.tails[0].excursion, w.tails[1].excursion = 0, 0
	*w = watch{mean: mean, variance: variance, tails: w.tails, recent: w.recent}
}

func (w *watch) fade(factor float64) {
	for side := range w.tails {
		for i, peak := range w.tails[side].peaks {
			w.tails[side].peaks[i] = packed.Shorten(factor * peak.Float())
		}
	}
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

// toward moves an average by a share of its distance from x.
func toward(average, x, weight float64) float64 { return average + float64(weight*(x-average)) }
