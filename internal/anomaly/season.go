package anomaly

import (
	"math"
	"math/bits"

	"sigmawatch/internal/accum"
	"sigmawatch/internal/record"
)

// season is what a key knows about the time of day. A slot learns once per visit, from the mean of that
// hour's readings, so it does not matter how often the key reports.
type season struct {
	rest     watch      // of the readings less their slot's offset
	residues int64      // how many rest has learned
	bias     float64    // a short average of rest's deviations
	swing    accum.EWMA // of the offsets, in the order visited
	hours    int64      // visits to slots that were already known

	quarter int64 // the latest reading's quarter of an hour, which saves looking up the time zone
	hour    int64 // its local hour
	slot    int
	sum     float64 // of the offsets seen in this visit
	count   int64

	jumpy   [5]int64 // a bit for each hour with a jump: today's, then those of the days before
	offsets [slotCount]shortFloat
	visits  [slotCount]uint8
}

// shortFloat is the upper half of a float64: all its range, and six digits.
type shortFloat uint32

func shorten(x float64) shortFloat  { return shortFloat(math.Float64bits(x) >> 32) }
func (s shortFloat) float() float64 { return math.Float64frombits(uint64(s) << 32) }

// advance moves to the hour of a reading.
func (s *season) advance(c *calendar, at int64) {
	quarter := quarterOf(at)
	if quarter == s.quarter {
		return
	}
	s.quarter = quarter
	hour := c.localHour(quarter)
	if hour == s.hour {
		return
	}
	s.endVisit()
	if hour/hoursPerDay > s.hour/hoursPerDay {
		copy(s.jumpy[1:], s.jumpy[:])
		s.jumpy[0] = 0
	}
	s.hour, s.slot = hour, slotOf(hour)
}

func (s *season) endVisit() {
	if s.count == 0 {
		return
	}
	offset, visits := s.offsets[s.slot].float(), s.visits[s.slot]
	if visits > 0 {
		s.hours++
		s.swing.Add(offset, 1.0/hoursPerWeek, s.hours)
	}
	if float64(visits) < seasonMemory {
		visits++
	}
	offset += (s.sum/float64(s.count) - offset) / float64(visits)
	s.offsets[s.slot], s.visits[s.slot] = shorten(offset), visits
	s.sum, s.count = 0, 0
}

// offset is how far this hour lies from the key's general level. Until the first weekend has been
// seen, weekdays stand in for it, and the other way round.
func (s *season) offset() (offset float64, known bool) {
	slot := s.slot
	if s.visits[slot] == 0 {
		slot = (slot + hoursPerDay) % slotCount
	}
	return s.offsets[slot].float(), s.visits[slot] > 0
}

// tried reports whether the slots have been tried for a day.
func (s *season) tried() bool { return s.hours >= hoursPerDay }

// telling reports whether the hour explains more of the readings than it leaves unexplained.
func (s *season) telling() bool { return s.tried() && s.swing.Variance > s.rest.Variance }

// expect is the offset by which to judge a reading, where the hour matters.
func (s *season) expect(t *trial) (offset float64, ok bool) {
	if !s.telling() || t.time == record.NoTime {
		return 0, false
	}
	return s.offset()
}

// shifted reports whether the latest readings lie to one side of what their hours lead one to expect.
func (s *season) shifted() bool { return s.telling() && s.bias*s.bias > s.rest.Variance }

// learn takes a reading, also as the value's watch believed it. While the key settles at a new level
// the slots are left alone, or they would take the shift for a property of these hours.
func (s *season) learn(t *trial, believed float64, settling bool) {
	offset, known := s.offset()
	deviation := t.x - offset - s.rest.Mean
	unusual := deviation*deviation > slotClamp*slotClamp*s.rest.Variance
	if unusual {
		deviation = math.Copysign(slotClamp*math.Sqrt(s.rest.Variance), deviation)
	}
	s.bias += float64(levelWeight * (deviation - s.bias))

	// Where the hours have not mattered so far, a shift in the first weekend is taken for a new level.
	firstVisit := s.visits[s.slot] == 0 && (!settling || !known || s.telling())
	switch {
	case firstVisit || !s.tried():
		s.sum += believed - s.rest.Mean
	case settling:
		s.sum += offset
	default:
		s.sum += offset + deviation
	}
	s.count++

	// A first weekend that differs from the weekdays says nothing about the general level.
	if !known || firstVisit && unusual && s.tried() {
		return
	}
	s.residues++
	paced := t.lesson
	paced.spread *= t.pace
	s.rest.learn(t.x-offset, t.rule.Alpha*t.pace, 1/float64(s.residues+1), &paced)
}

func (s *season) noteJump() { s.jumpy[0] |= 1 << (s.hour % hoursPerDay) }

// habitual reports whether the key jumps at this hour in particular: it did on two successive
// days of the last four, a weekend aside, and it does not all day long.
func (s *season) habitual() bool {
	const fewHours = 6
	a, b, c, d := s.jumpy[1], s.jumpy[2], s.jumpy[3], s.jumpy[4]
	if a|c == 0 { // the usual case: every pair below has one of them
		return false
	}
	twice := schedule(a, b) | schedule(b, c) | schedule(c, d) | schedule(d, a)
	return twice>>(s.hour%hoursPerDay)&1 != 0 && bits.OnesCount64(uint64(a)) <= fewHours
}

// schedule is the hours with a jump on both days, if those are at least half of the hours with one on
// either. Spikes that come at random share an hour now and then.
func schedule(day, other int64) int64 {
	both := day & other
	if both == 0 || 2*bits.OnesCount64(uint64(both)) < bits.OnesCount64(uint64(day|other)) {
		return 0
	}
	return both
}

func (s *season) fields(c *codec) {
	s.rest.fields(c)
	c.floats(&s.bias, &s.swing.Mean, &s.swing.Variance, &s.sum)
	c.counts(&s.residues, &s.hours, &s.quarter, &s.hour, &s.count)
	c.counts(&s.jumpy[0], &s.jumpy[1], &s.jumpy[2], &s.jumpy[3], &s.jumpy[4])

	var visited int64 // a bit for each slot; only those that were visited are stored
	if c.reading {
		s.slot = slotOf(s.hour)
	} else {
		for slot, visits := range &s.visits {
			visited |= int64(min(visits, 1)) << slot
		}
	}
	c.counts(&visited)
	for visited &= 1<<slotCount - 1; visited != 0; visited &= visited - 1 {
		slot := bits.TrailingZeros64(uint64(visited))
		c.slot(&s.visits[slot], &s.offsets[slot])
	}
}
