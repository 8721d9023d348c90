package anomaly

import "time"

const (
	hoursPerDay  = 24
	hoursPerWeek = 7 * hoursPerDay
	slotCount    = 2 * hoursPerDay // each hour of a weekday, then each hour of a weekend day

	// Hours and quarters count from a Monday before any time that a reading can have. 1970 began on a Thursday.
	secondsTo1970     = (20_000*hoursPerWeek + 3*hoursPerDay) * 3600
	secondsPerQuarter = 15 * 60
)

// calendar knows the local time.
type calendar struct {
	zone *time.Location
}

// quarterOf numbers the quarters of an hour. In every time zone an hour begins with one.
func quarterOf(at int64) int64 { return (at/int64(time.Second) + secondsTo1970) / secondsPerQuarter }

func (c *calendar) localHour(quarter int64) int64 {
	seconds := quarter * secondsPerQuarter
	if c.zone != time.UTC {
		_, offset := time.Unix(seconds-secondsTo1970, 0).In(c.zone).Zone()
		seconds += int64(offset)
	}
	return seconds / 3600
}

func slotOf(hour int64) int {
	if hour%hoursPerWeek >= 5*hoursPerDay {
		return hoursPerDay + int(hour%hoursPerDay)
	}
	return int(hour % hoursPerDay)
}
