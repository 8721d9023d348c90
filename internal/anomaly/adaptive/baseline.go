package adaptive

import (
	"math"

	"sigmawatch/internal/packed"
)

const (
	// recentReadings is how many readings the baseline's averages remember.
	recentReadings = 16
	// stepChanges is how many mean changes a reading must lie from those averages to be a step.
	stepChanges = 4
)

// Baseline is what was normal before an episode. The watches go on learning, so that a further fault
// stands out, and therefore cannot tell whether the first is over.
type Baseline struct {
	marks  [watched]mark
	recent recent
	origin float64 // the value's mean, or the slow mean if the fault crept up and has moved that too
	found  Signals // those that have hit since
	usual  bool    // whether the key had a hit at this hour on the day before
	moved  bool    // whether the reading has changed since

	readings uint32 // since it was kept
	outside  uint32 // readings outside the band, since the watches were last restored
	inside   uint32 // readings in a row inside it
}

// mark is what the baseline keeps of a watch.
type mark struct {
	mean, variance float64
	peakBars       [2]packed.Short
}

// recent averages the readings since the latest step, without any clamp.
type recent struct {
	value, residual float64
	movement        float64
	count           uint32
}

// Begin keeps what is normal now in a.Baseline, unless there is one. It comes before a first hit is learned.
func (d *Detector) Begin(m *Model, a *Assessment) {
	if a.Baseline != nil || m.n < startReadings {
		return
	}
	b := &Baseline{origin: m.watches[Value].mean, recent: recent{movement: m.movement.Float()}, found: a.Hits}
	for s := range m.watches {
		w, bar := &m.watches[s], &d.bars[s]
		b.marks[s] = mark{w.mean, w.variance, [2]packed.Short{packed.Shorten(w.tails[0].peakBar(bar)), packed.Shorten(w.tails[1].peakBar(bar))}}
	}
	if a.Hits&ofOneReading == 0 && a.Hits&(1<<Level|1<<Drift) != 0 {
		b.origin = m.trend.mean
	}
	b.usual = a.timed() && m.habit.before(m.season.hour)
	a.Baseline = b
	hits := a.Hits
	d.compare(m, a)
	a.Hits = hits
}

// span is the range in which a signal is within that share of its bar.
func (d *Detector) span(b *Baseline, s Signal, share float64, a *Assessment) (low, high float64) {
	k := &b.marks[s]
	reach := a.widened(&d.bars[s]) * math.Sqrt(k.variance)
	low = k.mean - max(share*max(reach, k.peakBars[0].Float()), a.floor(&d.bars[s]))
	high = k.mean + max(share*max(reach, k.peakBars[1].Float()), a.floor(&d.bars[s]))
	if crept := b.origin - b.marks[Value].mean; s != Noise {
		low, high = low+min(crept, 0), high+max(crept, 0)
	}
	return low, high
}

func (d *Detector) within(b *Baseline, s Signal, x, share float64, a *Assessment) bool {
	low, high := d.span(b, s, share, a)
	return x <= high && (x >= low || s == Noise)
}

// inBand reports whether the reading by itself would have been normal before the episode.
func (d *Detector) inBand(b *Baseline, a *Assessment) bool {
	return d.within(b, Value, a.X, 1, a) && (!a.seasonal || d.within(b, Seasonal, a.X-a.offset, 1, a))
}

// compare finds whether the key is back: its reading has moved and is in the band, and the average of each
// signal that hit is well within its bar.
func (d *Detector) compare(m *Model, a *Assessment) {
	b, r := a.Baseline, &a.recent
	*r = b.recent
	low, high := d.span(b, Value, 1, a)
	if math.Abs(a.X-r.value) > max((high-low)/2, stepChanges*r.movement) || r.count == 0 {
		r.value, r.residual, r.count = a.X, a.X-a.offset, 0
	}
	r.count = min(r.count+1, recentReadings)
	weight := 1 / float64(r.count)
	r.value, r.residual = toward(r.value, a.X, weight), toward(r.residual, a.X-a.offset, weight)
	r.movement = toward(r.movement, min(math.Abs(a.X-m.motion.previous), max(stepChanges*r.movement, a.flicker)), movementWeight)

	inBand := d.inBand(b, a)
	if a.Away = !inBand || m.Frozen(a); !inBand {
		a.Absence, _ = d.Distance(m, a)
	}
	for s, x := range [...]float64{Value: r.value, Seasonal: r.residual, Level: r.value, Noise: r.movement} {
		if s := Signal(s); !a.Away && s != Jump && b.found.Has(s) && !d.within(b, s, x, backShare, a) {
			origin, _ := m.origin(a, s)
			a.Away, a.Absence = true, Finding{s, origin + x, origin + b.marks[s].mean, math.Sqrt(b.marks[s].variance)}
		}
	}
	if a.Away && m.trend.alerting == 0 && b.readings > 0 { // the fault is known, and is no drift
		a.Hits &^= 1<<Drift | 1<<Dwell
	}
	// The way back is no anomaly, whether it is one step or many.
	if inBand && b.outside > 0 && (b.outside >= longAway || !a.Away) {
		a.Hits &^= 1<<watched - 1
	} else if !inBand && b.outside >= longAway {
		for s := range Noise {
			if sideOf(a.scores[s].clamped) != sideOf(a.Absence.Observed-a.Absence.Expected) {
				a.Hits &^= 1 << s
			}
		}
	}
}

// Distance describes the reading as the baseline sees it, and reports whether it is outside the band.
func (d *Detector) Distance(m *Model, a *Assessment) (_ Finding, outside bool) {
	b := a.Baseline
	if b == nil {
		return m.Finding(a, Value), false
	}
	if k := &b.marks[Seasonal]; a.seasonal && d.within(b, Value, a.X, 1, a) {
		return Finding{Seasonal, a.X, a.offset + k.mean, math.Sqrt(k.variance)}, !d.inBand(b, a)
	}
	return Finding{Value, a.X, b.origin, math.Sqrt(b.marks[Value].variance)}, !d.inBand(b, a)
}

// Frozen reports whether the sensor is stuck, has not moved since before its episode, or will be stuck
// if it stays at the reading that began it.
func (m *Model) Frozen(a *Assessment) bool {
	b := a.Baseline
	if a.stuck || b == nil || !m.motion.still(a.X) {
		return a.stuck
	}
	return !b.moved || a.mayStick && b.readings > 0 && m.motion.run+1 >= b.readings && m.motion.patience(0) < math.MaxFloat64
}

// follow moves the baseline on. When the key returns after long it restores the watches, which would
// otherwise be dull for days, and reports that.
func (d *Detector) follow(m *Model, a *Assessment) (restored bool) {
	b := a.Baseline
	b.recent, b.found, b.moved = a.recent, b.found|a.Hits, b.moved || !m.motion.still(a.X)
	b.readings = min(b.readings+1, maxReadings)
	if !d.inBand(b, a) {
		b.outside, b.inside = min(b.outside+1, maxReadings), 0
		return false
	}
	if b.inside = min(b.inside+1, maxReadings); b.outside < longAway || b.inside < returnReadings || a.Away || !m.forgives(b) {
		return false
	}
	d.restore(m, a)
	return true
}

// forgives reports whether the episode was a fault, and not one of the key's ways: it is not there every day
// at this hour, and two more like it have not just passed.
func (m *Model) forgives(b *Baseline) bool {
	return !b.usual && m.debt/recurShare <= b.outside
}

// End closes the episode after its last reading has been learned. If the key is not back, where it is
// becomes normal.
func (d *Detector) End(m *Model, a *Assessment, accepted bool) {
	switch b := a.Baseline; {
	case b == nil:
	case accepted && b.recent.count >= min(recentReadings, b.readings/2):
		d.restore(m, a)
		m.trend.move(m.watches[Level].mean)
	case accepted: // it has no new level but new ways, which the watches have been learning
		m.trend.move(m.watches[Value].mean)
	case b.outside >= longAway && m.forgives(b):
		d.restore(m, a)
	case b.outside > 0: // the short averages may not have caught up with the way back
		m.average, m.lead, m.movement = b.recent.value, 0, min(m.movement, packed.Shorten(b.recent.movement))
	}
}

// restore gives the watches their variances from before the episode, around where the key now is.
func (d *Detector) restore(m *Model, a *Assessment) {
	b := a.Baseline
	shift := b.recent.value - b.marks[Level].mean
	if a.seasonal {
		shift = b.recent.residual - b.marks[Seasonal].mean
	}
	if !a.Away && a.Hits == 0 && b.origin == b.marks[Value].mean {
		shift = 0
	}
	// A key that has become noisier needs wider bars than it had.
	movement, louder := b.marks[Noise].mean, 0.0
	if !d.within(b, Noise, b.recent.movement, backShare, a) {
		movement, louder = b.recent.movement, float64(b.recent.movement*b.recent.movement)-float64(movement*movement)
	}
	for s, mean := range [...]float64{
		Value: b.marks[Value].mean + shift, Seasonal: b.marks[Seasonal].mean + shift, Jump: b.marks[Jump].mean,
		Level: b.marks[Level].mean + shift, Noise: movement,
	} {
		m.watches[s].restart(mean, b.marks[s].variance+float64(d.bars[s].whiteShare*louder))
	}
	if !a.seasonal && shift != 0 {
		m.watches[Value].mean = b.recent.value
	}
	m.local, m.average, m.lead, m.movement = b.recent.value, b.recent.value, 0, packed.Shorten(movement)
	m.debt = min(m.debt+recurShare*min(b.outside, maxReadings/recurShare), maxReadings)
	m.streak, b.outside = 0, 0
}
