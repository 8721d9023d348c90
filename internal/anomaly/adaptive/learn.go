package adaptive

import (
	"math"

	"sigmawatch/internal/packed"
	"sigmawatch/internal/record"
)

const (
	// Under `recurring: alert` a key starts afresh after this many outliers in a row: it has moved for good.
	longestStreak = 500
	// A key that has only ever had one value, such as a fixed price, has another after this many in a row.
	newPriceStreak = 3
	// Peaks fade in steps of this many readings, since a smaller step would be lost in their six digits.
	fadeStep = 32.0
)

func (r *Reading) timed() bool { return r.Time != record.NoTime }

// Learn takes the reading that was just judged, and returns it as far as it was believed.
func (d *Detector) Learn(m *Model, a *Assessment) (clamped float64) {
	if a.Baseline == nil && m.falseStart(a.X) {
		*m = Model{dropped: m.dropped + uint8(m.n)}
	}
	if m.n < startReadings {
		m.start(a.X)
		return a.X
	}
	if a.Baseline != nil && d.follow(m, a) {
		return a.X
	}
	if a.timed() && (a.habitual || a.scores[Value].hit || a.Hits&ofOneReading != 0) {
		m.habit.note(m.season.hour, math.Abs(a.X-m.watches[Value].mean))
	}
	m.motion.learn(a, math.Abs(a.clamped-m.latest()), d.Threshold)
	// These teach nothing more, so that the key finds its normal intact when they are over.
	if a.stuck || a.habitual && a.scores[Value].hit || d.Recurring && d.withhold(m, a) {
		return m.local
	}
	d.teach(m, a)
	return a.clamped
}

func (d *Detector) teach(m *Model, a *Assessment) {
	m.n, m.debt = min(m.n+1, maxReadings), max(m.debt, 1)-1
	l := lesson{even: a.even, spread: larger(a.even, 1/varianceMemory), flicker: a.flicker}
	m.average, m.lead, m.movement = a.scores[Level].x, packed.Shorten(a.clamped-a.scores[Level].x), packed.Shorten(a.scores[Noise].x)
	if jump := &a.scores[Jump]; !jump.hit {
		m.local += float64(larger(a.even, localWeight) * jump.x)
	} else if m.watches[Jump].justHit(sideOf(jump.clamped)) {
		m.local = a.X
	}
	m.watches[Value].learn(&a.scores[Value], d.Alpha, &l)
	m.watches[Jump].learn(&a.scores[Jump], jumpWeight, &l)
	if a.timed() {
		m.learnSeason(a, l)
	}
	if m.n <= averageReadings {
		m.watches[Level], m.watches[Noise] = watch{mean: m.average}, watch{mean: a.scores[Noise].x}
	} else {
		m.watches[Level].learn(&a.scores[Level], levelWeight, &l)
		m.watches[Noise].learn(&a.scores[Noise], noiseWeight, &l)
		for _, s := range [...]Signal{Level, Noise} {
			m.watches[s].variance = larger(m.watches[s].variance, whiteFloor*d.bars[s].whiteShare*m.watches[Jump].variance)
		}
	}
	if !a.Away || m.trend.alerting != 0 {
		m.trend.learn(a, a.clamped)
	}
	m.fade(smaller(a.pace, 1))
}

func (m *Model) fade(pace float64) {
	unfaded := m.unfaded.Float() + pace
	if unfaded >= fadeStep {
		unfaded -= fadeStep
		factor := 1 - fadeStep/peakMemory
		for s := range m.watches {
			m.watches[s].fade(factor)
		}
		m.motion.longest = packed.Shorten(factor * factor * m.motion.longest.Float())
		m.trend.fade(factor)
	}
	m.unfaded = packed.Shorten(unfaded)
}

// withhold reports whether `recurring: alert` keeps the reading from being learned. That goes also for
// one that a young key's wider bar lets pass, or it would hide the next.
func (d *Detector) withhold(m *Model, a *Assessment) bool {
	w := &m.watches[Value]
	deviation := a.X - w.mean
	wanted := deviation > 0 && d.Above || deviation < 0 && d.Below
	if !a.Ready || !wanted || math.Abs(deviation) <= max(d.Threshold*math.Sqrt(w.variance), a.flicker) {
		m.streak = 0
		return false
	}
	switch m.streak++; {
	case a.Baseline != nil: // its episode will be accepted
	case m.streak >= longestStreak:
		*m = Model{}
	case m.motion.run+1 >= newPriceStreak && math.Sqrt(w.variance) <= a.flicker:
		m.shift(deviation)
	}
	return true
}

// shift moves all that the key takes for its level.
func (m *Model) shift(by float64) {
	for _, mean := range [...]*float64{&m.watches[Value].mean, &m.watches[Seasonal].mean, &m.watches[Level].mean, &m.local, &m.average} {
		*mean += by
	}
	m.trend.move(m.watches[Level].mean)
	m.streak = 0
}
