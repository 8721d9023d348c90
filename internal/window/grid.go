// Package window turns a key's readings into one result for each span of time, and says when a span is over.
// It has no I/O and no clock: what it knows of time is in the readings, or is handed in.
package window

import (
	"math"
	"time"
)

// Settings describe a rule's windows. Size and Grace are whole milliseconds.
type Settings struct {
	Size, Grace time.Duration
	Of          Aggregate
	Zeros       bool           // whether a window without readings is a zero
	Zone        *time.Location // in which windows of whole days begin at midnight
}

// Millis is a Unix time or a duration in milliseconds. Unlike nanoseconds, the distance between any two
// times that a reading can have fits.
type Millis = int64

const (
	minute Millis = 60_000
	day           = 24 * 60 * minute

	// Never is earlier than any time, and Forever later. Both leave room for sums.
	Never   Millis = -1 << 50
	Forever Millis = 1 << 50
)

// FromNanos rounds down.
func FromNanos(nanos int64) Millis { return floorDiv(nanos, 1e6) }

// ToNanos saturates.
func ToNanos(at Millis) int64 {
	return max(math.MinInt64/int64(1e6), min(math.MaxInt64/int64(1e6), at)) * 1e6
}

func floorDiv(a, b int64) int64 {
	if a < 0 {
		return (a+1)/b - 1
	}
	return a / b
}

// Grid numbers a rule's windows, and holds the durations that follow from their size. It never changes.
type Grid struct {
	Settings
	size, grace Millis
	days        int64 // in a window, if they follow a zone

	patience Millis // a key that has sent nothing for this long has stopped arriving
	leap     Millis // a key's time that moves further at once may be a wrong date
}

// NewGrid takes settings that have been validated.
func NewGrid(settings Settings) *Grid {
	g := &Grid{Settings: settings, size: settings.Size.Milliseconds(), grace: settings.Grace.Milliseconds()}
	if g.size%day == 0 && g.Zone != nil && g.Zone != time.UTC {
		g.days = g.size / day
	}
	g.patience, g.leap = min(g.size, 5*minute), max(30*g.size, 10*minute)
	return g
}

// Patience is how long a key must have sent nothing to be taken for stopped.
func (g *Grid) Patience() Millis { return g.patience }

// Index is the number of the window that holds a time.
func (g *Grid) Index(at Millis) int64 {
	if g.days == 0 {
		return floorDiv(at, g.size)
	}
	_, offset := time.UnixMilli(at).In(g.Zone).Zone()
	index := floorDiv(at+1000*int64(offset), g.size)
	// Where the clocks change at midnight, Start has the last word.
	if at < g.Start(index) {
		return index - 1
	} else if at >= g.Start(index+1) {
		return index + 1
	}
	return index
}

// Start is when a window begins, and the one before it ends.
func (g *Grid) Start(index int64) Millis {
	if g.days == 0 {
		return index * g.size
	}
	midnight := time.Date(1970, 1, 1+int(index*g.days), 0, 0, 0, 0, g.Zone)
	if midnight.Hour() > 12 { // the clocks skipped it
		_, midnight = midnight.ZoneBounds()
	}
	return midnight.UnixMilli()
}

// deadline is when a window stops waiting for late readings.
func (g *Grid) deadline(index int64) Millis { return g.Start(index+1) + g.grace }

// Hash spreads a key over 64 bits, alike in every process and release.
func Hash[T string | []byte](key T) uint64 {
	hash := uint64(14695981039346656037) // FNV-1a
	for i := range len(key) {
		hash = (hash ^ uint64(key[i])) * 1099511628211
	}
	return Mix(hash)
}

// Mix is the finalizer of SplitMix64: each bit of x moves about half of the result's.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
