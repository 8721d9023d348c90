package anomaly

import (
	"time"

	"sigmawatch/internal/record"
)

const (
	hoursPerDay = 24
	slotCount   = 2 * hoursPerDay // each hour of a weekday, then each hour of a weekend day
	noSlot      = -1
)

// calendar places a time in its seasonal slot.
type calendar struct {
	zone *time.Location
}

func newCalendar(zone *time.Location) calendar { return calendar{zone: zone} }

func (c *calendar) slot(at int64) int {
	if at == record.NoTime {
		return noSlot
	}
	seconds := at / int64(time.Second)
	if c.zone != time.UTC {
		_, offset := time.Unix(seconds, 0).In(c.zone).Zone()
		seconds += int64(offset)
	}
	const (
		hoursPerWeek = 7 * hoursPerDay
		// Seconds to 1970, which began on a Thursday, from a Monday before any time that a reading can have.
		sinceMonday = (20_000*hoursPerWeek + 3*hoursPerDay) * 3600
	)
	hour := int((seconds + sinceMonday) / 3600 % hoursPerWeek)
	if hour >= 5*hoursPerDay {
		return hoursPerDay + hour%hoursPerDay
	}
	return hour % hoursPerDay
}
