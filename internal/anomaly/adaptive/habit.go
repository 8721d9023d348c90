package adaptive

import (
	"math/bits"

	"sigmawatch/internal/packed"
)

const (
	// habitMargin is how much greater than usual a nightly job may be.
	habitMargin = 1.5
	// A key that spikes in more hours of the day than this has no habit: its slots and peaks learn those.
	habitHours = 6
)

// habit knows the spikes that come at the same hour every day. They would otherwise alert every time, or
// raise the bar for the whole day.
type habit struct {
	days [5]uint32    // a bit for each hour with a hit: today's, then those of the days before
	size packed.Short // of those that came again
}

func (h *habit) newDay() {
	copy(h.days[1:], h.days[:])
	if h.days[0] = 0; h.days == [5]uint32{} {
		h.size = 0
	}
}

// before reports whether the hour had a hit on the day before, a weekend aside.
func (h *habit) before(hour uint32) bool {
	day := h.days[1]
	if day|h.days[2] == 0 && hour%hoursPerWeek < hoursPerDay {
		day = h.days[3]
	}
	return day>>(hour%hoursPerDay)&1 != 0
}

// note takes a hit of that size.
func (h *habit) note(hour uint32, size float64) {
	h.days[0] |= 1 << (hour % hoursPerDay)
	if again := h.before(hour); again && h.size == 0 {
		h.size = packed.Shorten(size)
	} else if again { // one glitch at that hour must not set the size
		h.size = max(h.size, packed.Shorten(min(size, habitMargin*h.size.Float())))
	}
}

// habitReach is the greatest deviation that the key's habit explains at this hour. It has one if it hit
// at this hour on two successive days of the last four, a weekend aside.
func (d *Detector) habitReach(m *Model, a *Assessment) float64 {
	days := &m.habit.days
	twice := schedule(days[1], days[2]) | schedule(days[2], days[3]) | schedule(days[3], days[4]) | schedule(days[4], days[1])
	if d.Recurring || !a.timed() || twice>>(m.season.hour%hoursPerDay)&1 == 0 || bits.OnesCount32(days[1]) > habitHours {
		return 0
	}
	return habitMargin * m.habit.size.Float()
}

// schedule is the hours with a hit on both days, if those are at least half of the hours with one on
// either. Spikes that come at random share an hour now and then.
func schedule(day, other uint32) uint32 {
	both := day & other
	if 2*bits.OnesCount32(both) < bits.OnesCount32(day|other) {
		return 0
	}
	return both
}
