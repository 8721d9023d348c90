package adaptive

import (
	"math"
	"math/bits"

	"sigmawatch/internal/packed"
)

// Format version 1 stored another model: a highest and a lowest record in place of peaks, which it waived
// for a key whose jumps were Gaussian. This file turns that into a Model that is about as hard to alert.
// The key goes on without a warm-up; only drift and dwell have to wait for their two days.

const (
	// Version 1 took a key's jumps for Gaussian while fewer than gaussianShare of them passed three sigma.
	gaussianShare = 0.015
	// gaussianPeak is about the greatest |z| that such a key's peaks would have.
	gaussianPeak = 3.5
)

// ReadVersion1 reads the first of version 1's two sections.
func (m *Model) ReadVersion1(c *packed.Codec) {
	var n, dropped, streak, changes, run int64
	var latest, movement, finest, typical, pause, longest, tailShare float64
	var unused uint8
	c.Counts(&n, &dropped, &streak)
	c.Byte(&unused)
	c.Byte(&m.narrow)
	c.Floats(&latest, &m.average, &movement)
	var records [watched][2]float64
	for _, s := range [...]Signal{Value, Level, Noise, Jump} {
		records[s] = m.watches[s].readVersion1(c)
	}
	c.Floats(&m.local, &tailShare)
	c.Byte(&unused)
	c.Floats(&m.motion.previous, &finest, &typical, &pause, &longest)
	c.Counts(&changes, &run)

	m.n, m.dropped, m.streak = uint32(min(n, maxReadings)), uint8(min(dropped, youngReadings)), uint16(min(streak, longestStreak))
	m.lead, m.movement = packed.Shorten(bounded(latest-m.average)), packed.Shorten(movement)
	m.motion = motion{
		previous: m.motion.previous, anchor: m.motion.previous, finest: packed.Shorten(finest), typical: packed.Shorten(typical),
		pause: packed.Shorten(pause), longest: packed.Shorten(longest), run: uint32(min(run, maxReadings)),
		changes: uint8(min(changes, motionMemory)), varied: records[Value][1]-records[Value][0] > flickerDigits*finest,
	}
	value, level := &m.watches[Value], &m.watches[Level]
	m.trend.mean = value.mean
	if n < startReadings {
		m.local, m.average = records[Value][0], records[Value][1]
		return
	}
	for _, s := range [...]Signal{Value, Level, Noise, Jump} {
		m.watches[s].takeRecords(records[s], s, tailShare < gaussianShare && (s == Value || s == Jump))
	}
	// The level's mean is ten times slower than it was, so a level that wanders strays that much further
	// from it. Under white noise the level has a small share of the value's variance, and nothing changes.
	if value.variance > 0 {
		level.variance = bounded(level.variance * (1 + float64(9*min(level.variance/value.variance, 1))))
	}
}

func (w *watch) readVersion1(c *packed.Codec) (records [2]float64) {
	var unused float64
	c.Floats(&w.mean, &w.variance, &records[0], &records[1], &unused)
	c.Require(w.variance >= 0)
	return records
}

// takeRecords makes peaks that set the bar at the records.
func (w *watch) takeRecords(records [2]float64, s Signal, waived bool) {
	bar := barsAt(1)[s]
	for side, record := range records {
		first := bounded(math.Abs(record - w.mean))
		if waived {
			first = min(first, gaussianPeak*math.Sqrt(w.variance))
		}
		rest := packed.Shorten(first * min(1, bar.first/bar.fourth))
		w.tails[side].peaks = [4]packed.Short{packed.Shorten(first), rest, rest, rest}
	}
}

// ReadVersion1Season reads the second section.
func (m *Model) ReadVersion1Season(c *packed.Codec) {
	var unused, centre, swing float64
	var residuals, hours, quarter, hour, count, visited int64
	s, w := &m.season, &m.watches[Seasonal]
	records := w.readVersion1(c)
	w.takeRecords(records, Seasonal, false)
	c.Floats(&unused, &centre, &swing, &s.sum)
	c.Counts(&residuals, &hours, &quarter, &hour, &count)
	s.centre, s.swing, s.residuals, s.hours = packed.Shorten(centre), packed.Shorten(swing), uint16(min(residuals, math.MaxUint16)), uint8(min(hours, hoursPerWeek))
	s.quarter, s.hour, s.count = uint32(quarter), uint32(hour), uint32(min(count, maxReadings))
	for day := range m.habit.days {
		if c.Counts32(&m.habit.days[day]); m.habit.days[day] != 0 {
			m.habit.size = packed.Shorten(bounded(max(w.mean-records[0], records[1]-w.mean, 0)))
		}
	}
	c.Counts(&visited)
	for visited &= 1<<slotCount - 1; visited != 0; visited &= visited - 1 {
		var visits uint8
		var offset packed.Short
		c.Byte(&visits)
		c.Shorts(&offset)
		s.slots[bits.TrailingZeros64(uint64(visited))] = newSlot(offset.Float(), min(uint32(visits), slotMemory))
	}
}

// Version1Baseline is for an episode that version 1 left open. That kept none, and its means have followed
// the fault for a while, so any reading that lies the other way counts as back. It may be nil.
func (m *Model) Version1Baseline(above bool) *Baseline {
	a := Assessment{Reading: Reading{X: m.motion.previous}}
	if New(Settings{}).Begin(m, &a); a.Baseline == nil {
		return nil
	}
	other := 1
	if above {
		other = 0
	}
	a.Baseline.moved, a.Baseline.found = true, 1<<Value|1<<Level
	for _, s := range [...]Signal{Value, Seasonal, Level} {
		a.Baseline.marks[s].peakBars[other] = packed.Shorten(math.MaxFloat64 / 4)
	}
	return a.Baseline
}

// bounded keeps damaged state from making a number that could not be stored again.
func bounded(x float64) float64 { return max(-math.MaxFloat64/2, min(math.MaxFloat64/2, x)) }
