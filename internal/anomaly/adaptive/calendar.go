package adaptive

import "time"

const (
	hoursPerDay  = 24
	hoursPerWeek = 7 * hoursPerDay
	slotCount    = 2 * hoursPerDay // each hour of a weekday, then each hour of a weekend day

	// Hours and quarters count from a Monday before any time that a reading can have. 1970 began on a Thursday.
	secondsTo1970     = (20_000*hoursPerWeek + 3*hoursPerDay) * 3600
	secondsPerQuarter = 15 * 60
)

// quarterOf numbers the quarters of an hour. In every time zone an hour begins with one.
func quarterOf(at int64) uint32 {
	return uint32((at/int64(time.Second) + secondsTo1970) / secondsPerQuarter)
}

func localHour(quarter uint32, zone *time.Location) uint32 {
	seconds := int64(quarter) * secondsPerQuarter
	if zone != time.UTC {
		_, offset := time.Unix(seconds-secondsTo1970, 0).In(zone).Zone()
		seconds += int64(offset)
	}
	return uint32(seconds / 3600)
}

func slotOf(hour uint32) uint32 {
	if hour%hoursPerWeek >= 5*hoursPerDay {
		return hoursPerDay + hour%hoursPerDay
	}
	return hour % hoursPerDay
}
