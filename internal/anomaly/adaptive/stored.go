package adaptive

import (
	"math/bits"

	"sigmawatch/internal/packed"
)

// Fields writes or reads the model. A later release may only add fields at the end.
func (m *Model) Fields(c *packed.Codec) {
	c.Counts32(&m.n, &m.debt)
	c.Count16(&m.streak)
	c.Byte(&m.dropped)
	c.Byte(&m.narrow)
	c.Require(m.n <= maxReadings)
	c.Floats(&m.local, &m.average)
	c.Shorts(&m.lead, &m.movement, &m.unfaded, &m.habit.size)
	days := &m.habit.days
	c.Counts32(&days[0], &days[1], &days[2], &days[3], &days[4])
	for s := range m.watches {
		m.watches[s].fields(c)
	}
	m.motion.fields(c)
	m.trend.fields(c)
	m.season.fields(c)
}

func (w *watch) fields(c *packed.Codec) {
	c.Floats(&w.mean, &w.variance)
	c.Require(w.variance >= 0)
	c.Count16(&w.recent)
	for side := range w.tails {
		t := &w.tails[side]
		// The lull, whether it is rare, and whether there are peaks at all: a young key has few.
		flags := w.lull[side] << 2
		if w.rare[side] {
			flags |= 2
		}
		if t.peaks[0] != 0 {
			flags |= 1
		}
		c.Byte(&flags)
		w.lull[side], w.rare[side] = flags>>2, flags&2 != 0
		if flags&1 != 0 {
			c.Shorts(&t.peaks[0], &t.peaks[1], &t.peaks[2], &t.peaks[3])
			c.Require(t.peaks[0] != 0)
		}
		if w.lull[side] > 0 {
			c.Shorts(&t.excursion)
		}
	}
}

func (m *motion) fields(c *packed.Codec) {
	c.Floats(&m.previous, &m.anchor)
	c.Shorts(&m.finest, &m.typical, &m.pause, &m.longest)
	c.Counts32(&m.run)
	c.Byte(&m.changes)
	c.Flag(&m.varied)
}

func (t *trend) fields(c *packed.Codec) {
	c.Floats(&t.mean, &t.age)
	c.Shorts(&t.edge[0], &t.edge[1], &t.longest[0], &t.longest[1], &t.state[0], &t.state[1], &t.spread, &t.extreme)
	c.Counts32(&t.run)
	c.Byte(&t.runs)
	c.Byte(&t.side)
	c.Byte((*uint8)(&t.alerting))
	c.Require(t.side < 2 && t.age >= 0)
}

func (s *season) fields(c *packed.Codec) {
	c.Floats(&s.sum)
	c.Shorts(&s.centre, &s.swing)
	c.Counts32(&s.count, &s.quarter, &s.hour)
	c.Count16(&s.residuals)
	c.Byte(&s.hours)
	c.Require(s.hours <= hoursPerWeek)

	var visited int64 // a bit for each slot; only those that were visited are stored
	for i, slot := range &s.slots {
		visited |= int64(min(slot, 1)) << i
	}
	c.Counts(&visited)
	for visited &= 1<<slotCount - 1; visited != 0; visited &= visited - 1 {
		c.Shorts((*packed.Short)(&s.slots[bits.TrailingZeros64(uint64(visited))]))
	}
}

// Fields writes or reads the baseline.
func (b *Baseline) Fields(c *packed.Codec) {
	for s := range b.marks {
		k := &b.marks[s]
		c.Floats(&k.mean, &k.variance)
		c.Shorts(&k.peakBars[0], &k.peakBars[1])
		c.Require(k.variance >= 0)
	}
	c.Floats(&b.origin, &b.recent.value, &b.recent.residual, &b.recent.movement)
	c.Counts32(&b.recent.count, &b.readings, &b.outside, &b.inside)
	c.Byte((*uint8)(&b.found))
	c.Flag(&b.moved)
	c.Flag(&b.usual)
}
