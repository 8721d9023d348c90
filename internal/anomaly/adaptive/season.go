package adaptive

import (
	"math"
	"time"

	"sigmawatch/internal/packed"
)

// season is what a key knows about the time of day. A slot learns once per visit, from the mean of that
// hour's readings, so it does not matter how often the key reports.
type season struct {
	sum       float64      // of the offsets seen in this visit
	count     uint32       // of those
	quarter   uint32       // the latest reading's quarter of an hour, which saves looking up the time zone
	hour      uint32       // its local hour
	residuals uint16       // how many the seasonal watch has learned
	hours     uint8        // visits to slots that were already known, up to a week's
	centre    packed.Short // the mean of the offsets, in the order visited
	swing     packed.Short // their variance
	slots     [slotCount]slot
}

// slot is how far one hour lies from the key's general level, with the number of visits in its last bits.
type slot packed.Short

const visitBits = 1<<4 - 1

func newSlot(offset float64, visits uint32) slot {
	return slot(uint32(packed.Shorten(offset))&^visitBits | visits)
}
func (s slot) offset() float64 { return packed.Short(s &^ visitBits).Float() }
func (s slot) visits() uint32  { return uint32(s & visitBits) }

// advance moves to the hour of a reading, and reports whether that is in a later day.
func (s *season) advance(at int64, zone *time.Location) (newDay bool) {
	quarter := quarterOf(at)
	if quarter == s.quarter {
		return false
	}
	s.quarter = quarter
	hour := localHour(quarter, zone)
	if hour == s.hour {
		return false
	}
	s.endVisit()
	newDay, s.hour = hour/hoursPerDay > s.hour/hoursPerDay, hour
	return newDay
}

func (s *season) endVisit() {
	if s.count == 0 {
		return
	}
	visited := &s.slots[slotOf(s.hour)]
	if visited.visits() > 0 {
		s.hours = min(s.hours+1, hoursPerWeek)
		weight, deviation := 1/float64(s.hours), visited.offset()-s.centre.Float()
		s.centre = packed.Shorten(toward(s.centre.Float(), visited.offset(), weight))
		s.swing = packed.Shorten(toward(s.swing.Float(), float64((1-weight)*deviation*deviation), weight))
	}
	visits := min(visited.visits()+1, slotMemory)
	*visited = newSlot(toward(visited.offset(), s.sum/float64(s.count), 1/float64(visits)), visits)
	s.sum, s.count = 0, 0
}

// offset is that of this hour. Until the first weekend has been seen, weekdays stand in for it, and the
// other way round.
func (s *season) offset() (offset float64, known bool) {
	i := slotOf(s.hour)
	if s.slots[i] == 0 {
		i = (i + hoursPerDay) % slotCount
	}
	return s.slots[i].offset(), s.slots[i] != 0
}

// tried reports whether the slots have been tried for a day.
func (s *season) tried() bool { return s.hours >= hoursPerDay }

// matters reports whether the hour explains enough of the readings to judge them by it.
func (s *season) matters(residual *watch) bool {
	return s.tried() && s.swing.Float() > seasonGain*residual.variance
}

// learnSeason teaches a reading to its slot and to the seasonal watch. While the key is away the slots are
// left alone, or they would take a shift for a property of these hours.
func (m *Model) learnSeason(a *Assessment, l lesson) {
	s, w := &m.season, &m.watches[Seasonal]
	deviation := a.X - a.offset - w.mean
	outlying := deviation*deviation > slotClamp*slotClamp*w.variance
	if outlying {
		deviation = math.Copysign(slotClamp*math.Sqrt(w.variance), deviation)
	}
	// Where the hours have not mattered so far, a shift in the first weekend is taken for a new level.
	firstVisit := s.slots[slotOf(s.hour)] == 0 && (!a.Away || !a.slotted || a.seasonal)
	switch unproven := firstVisit || !s.tried() && !a.Away || a.Baseline != nil && a.Baseline.usual; {
	case unproven && a.scores[Jump].hit: // it may be a glitch
		s.sum += a.clamped - w.mean
	case unproven:
		s.sum += a.X - w.mean
	case a.Away:
		s.sum += a.offset
	default:
		s.sum += a.offset + deviation
	}
	s.count++

	// A first weekend that differs from the weekdays says nothing about the general level.
	if !a.slotted || firstVisit && outlying && s.tried() {
		return
	}
	if l.even = 0; s.residuals < math.MaxUint16 {
		s.residuals++
		l.even = 1 / (float64(s.residuals) + 1)
	}
	l.spread = larger(l.even, smaller(a.pace, 1)*(1/varianceMemory))
	w.learn(&a.scores[Seasonal], smaller(seasonWeight*a.pace, seasonMost), &l)
}
