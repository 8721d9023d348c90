package adaptive

import "math"

// averageReadings is how many it takes for the short averages to be worth watching.
const averageReadings = 10

// Assessment is what the detector makes of one reading.
type Assessment struct {
	Reading
	Ready bool    // whether the warm-up is over
	Hits  Signals // none during the warm-up
	// Away says that the key has a baseline and is not back at it. A caller to whom the distance does
	// not matter may clear it.
	Away    bool
	Absence Finding // what shows that

	clamped  float64 // the reading, as far as the value's watch will learn it
	even     float64 // 1/n: the weight of this reading if all weigh the same
	pace     float64 // the gap as a share of Spacing
	flicker  float64 // the greatest deviation that may be that of a last digit
	quantum  float64 // the greatest that is one step of a count
	offset   float64 // of the hour's slot
	slotted  bool    // whether there is one
	seasonal bool    // whether it matters
	mayStick bool    // whether the rule would call a run of this reading stuck
	stuck    bool
	habitual bool // whether the reading is a spike that comes every day at this hour
	scores   [watched]score
	recent   recent // the baseline's averages with this reading
}

// Finding is what one signal measured and expected.
type Finding struct {
	Signal                     Signal
	Observed, Expected, StdDev float64
}

// widened is the z that a signal of a key this young must pass.
func (a *Assessment) widened(b *bar) float64 {
	u := float64(b.youth * a.even)
	return b.z * (1 + u + float64(2*u*u))
}

// floor is the greatest deviation that is never a hit.
func (a *Assessment) floor(b *bar) float64 {
	if b.averaged {
		return a.flicker
	}
	return larger(a.flicker, a.quantum)
}

// prepare fills in what does not depend on the reading's value.
func (d *Detector) prepare(m *Model, a *Assessment) {
	a.Ready = int64(m.n)+a.Skipped >= d.Warmup
	a.even = 1 / float64(m.n-startReadings+2) // the first readings count as one
	a.pace = float64(float64(a.Gap) * (1 / float64(Spacing)))
	size := math.Abs(a.Origin + float64(a.Scale*m.average))
	a.Blur = larger(a.Blur, 0x1p-51*math.Abs(m.average))
	if a.flicker = m.motion.flicker(size, a.Blur); !d.Recurring {
		a.quantum = m.motion.quantum()
	}
	if a.timed() {
		if m.season.advance(a.Time, d.Zone) {
			m.habit.newDay()
		}
		a.offset, a.slotted = m.season.offset()
		a.seasonal = a.slotted && m.season.matters(&m.watches[Seasonal]) && !m.trend.oneWay(m.n)
	}
}

// Judge fills in an Assessment that holds only its Reading. It may move m on to the reading's hour.
func (d *Detector) Judge(m *Model, a *Assessment) {
	if m.n < startReadings {
		return
	}
	d.prepare(m, a)
	d.score(m, a, Value, a.X)
	d.score(m, a, Jump, a.X-m.local)
	if a.slotted {
		d.score(m, a, Seasonal, a.X-a.offset)
	}
	a.clamped = m.watches[Value].mean + a.scores[Value].clamped
	d.score(m, a, Level, toward(m.average, a.clamped, larger(a.even, averageWeight)))
	d.score(m, a, Noise, toward(m.movement.Float(), math.Abs(a.clamped-m.latest()), larger(a.even, movementWeight)))
	if a.Hits != 0 {
		d.sift(m, a)
	}
	a.mayStick = (d.Above || a.Empty) && d.Below && a.Ready
	if a.stuck = a.mayStick && m.motion.stuck(a.X, d.Threshold); a.stuck {
		a.Hits |= 1 << Stuck
	}
	a.Hits |= m.trend.judge(a)
	if a.Baseline != nil {
		d.compare(m, a)
	}
	if !a.Ready {
		a.Hits = 0
	}
}

func (d *Detector) score(m *Model, a *Assessment, s Signal, x float64) {
	if a.scores[s] = m.watches[s].score(x, &d.bars[s], a); a.scores[s].hit {
		a.Hits |= 1 << s
	}
}

// sift takes out the hits that mean nothing.
func (d *Detector) sift(m *Model, a *Assessment) {
	if !a.seasonal {
		a.Hits &^= 1 << Seasonal
	}
	if !m.smooth(a) {
		a.Hits &^= 1 << Jump
	}
	if before, now := m.average-m.watches[Level].mean, a.scores[Level].x-m.watches[Level].mean; !(before/now >= levelLead && before/now <= 1) {
		a.Hits &^= 1 << Level
	}
	if m.n <= 2*averageReadings {
		a.Hits &= ofOneReading
	}
	if a.scores[Noise].clamped < 0 || !d.Above || !d.Below {
		a.Hits &^= 1 << Noise
	}
	if a.habitual = a.Hits != 0 && math.Abs(a.X-m.watches[Value].mean) <= d.habitReach(m, a); a.habitual {
		a.Hits = 0
	}
}

// Finding describes a signal, which need not have hit, before the reading is learned.
func (m *Model) Finding(a *Assessment, s Signal) Finding {
	if m.n < startReadings {
		return Finding{Signal: s, Observed: a.X, Expected: a.X}
	}
	switch s {
	case Stuck: // its |z| is the square root of the run's length
		typical := m.motion.typical.Float()
		return Finding{s, 0, typical, typical / math.Sqrt(float64(m.motion.run)+1)}
	case Drift, Dwell:
		return Finding{s, a.scores[Level].x, m.trend.mean, math.Sqrt(m.watches[Value].variance)}
	}
	w := &m.watches[s]
	f := Finding{s, a.scores[s].x, w.mean, math.Sqrt(w.variance)}
	if origin, ok := m.origin(a, s); ok {
		f.Observed, f.Expected = a.X, origin+w.mean
	}
	return f
}

// smooth reports whether the readings just before one say much more about it than the mean and the hour do.
func (m *Model) smooth(a *Assessment) bool {
	unexplained := m.watches[Value].variance
	if a.seasonal {
		unexplained = smaller(unexplained, m.watches[Seasonal].variance)
	}
	return m.watches[Jump].variance < jumpGain*unexplained
}

// origin is what a signal of one reading takes off that reading.
func (m *Model) origin(a *Assessment, s Signal) (origin float64, applies bool) {
	switch s {
	case Seasonal:
		return a.offset, a.seasonal
	case Jump:
		return m.local, m.smooth(a)
	}
	return 0, s == Value
}

// Band is the range in which a single reading is normal.
type Band struct {
	Expected, Low, High float64
	Ready               bool
}

// Band is the normal range for a reading, whose X does not matter. During an episode it is that of the
// baseline. There is none for the very first readings.
func (d *Detector) Band(model *Model, r Reading) (_ Band, ok bool) {
	if model.n < startReadings {
		return Band{}, false
	}
	m, a := *model, &Assessment{Reading: r} // a copy, since prepare moves the season on
	d.prepare(&m, a)
	band := Band{Low: math.Inf(-1), High: math.Inf(1), Ready: a.Ready}
	for s := range Level {
		origin, applies := m.origin(a, s)
		w := &m.watches[s]
		mean, low, high := w.mean, w.mean-w.reach(0, &d.bars[s], a), w.mean+w.reach(1, &d.bars[s], a)
		if b := a.Baseline; b != nil {
			mean, applies = b.marks[s].mean, applies && s != Jump
			low, high = d.span(b, s, 1, a)
		}
		if applies {
			band.Low, band.High = max(band.Low, origin+low), min(band.High, origin+high)
			if s != Jump {
				band.Expected = origin + mean
			}
		}
	}
	if band.Low > band.High { // in the middle of an anomaly the signals may agree on nothing
		band.Low, band.High = band.Expected, band.Expected
	}
	if reach, mean := d.habitReach(&m, a), m.watches[Value].mean; reach > 0 {
		band.Low, band.High = min(band.Low, mean-reach), max(band.High, mean+reach)
	}
	band.Expected = max(band.Low, min(band.High, band.Expected))
	return band, true
}
