package report

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"sigmawatch/internal/record"
)

// scale maps values to heights.
type scale struct {
	log       bool
	low, high float64 // after the logarithm
	height    float64
	clipped   bool // some readings lie far outside
}

// outlierReach is how many times the usual range a value may lie beyond it, and still be drawn in its place.
// One glitch of a million would otherwise flatten everything else.
const outlierReach = 8

// limitReach is how many times the readings' range a limit may lie beyond them, and still be drawn.
const limitReach = 2

func newScale(columns []column, log bool, height float64, limits []limit) scale {
	s := scale{log: log, height: height}
	var values, edges []float64
	for i := range columns {
		if col := &columns[i]; col.count > 0 {
			values = append(values, s.of(col.min), s.of(col.max))
			if col.banded {
				edges = append(edges, s.of(col.low), s.of(col.high))
			}
		}
	}
	if len(values) == 0 {
		values = []float64{0}
	}
	slices.Sort(values)
	trim := len(values) / 50
	usualLow, usualHigh := values[trim], values[len(values)-1-trim]
	reach := outlierReach * (usualHigh - usualLow)
	s.low, s.high = usualLow, usualHigh
	for _, v := range values {
		if reach > 0 && (v < usualLow-reach || v > usualHigh+reach) {
			s.clipped = true
		} else {
			s.low, s.high = min(s.low, v), max(s.high, v)
		}
	}
	// The band may widen the scale too, but not so far that the readings lose their shape.
	low, high, room := s.low, s.high, s.high-s.low
	for _, edge := range edges {
		low, high = min(low, max(edge, s.low-room)), max(high, min(edge, s.high+room))
	}
	// So may a limit, which is worth more room.
	for _, l := range limits {
		if at := s.of(l.value); at >= s.low-limitReach*room && at <= s.high+limitReach*room {
			low, high = min(low, at), max(high, at)
		}
	}
	margin := (high - low) / 16
	if margin <= math.Abs(high)*1e-15 {
		margin = max(math.Abs(high)/10, 1)
	}
	s.low, s.high = low-margin, high+margin
	return s
}

func (s scale) of(value float64) float64 {
	if s.log {
		return math.Log10(max(value, math.SmallestNonzeroFloat64))
	}
	return value
}

func (s scale) covers(value float64) bool { return s.low <= s.of(value) && s.of(value) <= s.high }

// y counts from the top, and stays within the height.
func (s scale) y(value float64) int {
	return int(math.Round(s.height * min(max((s.high-s.of(value))/(s.high-s.low), 0), 1)))
}

type tick struct {
	At    int
	Label string
}

const wantedTicks = 6

// ticks are at round values.
func (s scale) ticks() (ticks []tick) {
	low, high := s.low, s.high
	if s.log && high-low >= 2 {
		for power := math.Ceil(low); power <= high; power += math.Ceil((high - low) / wantedTicks) {
			ticks = append(ticks, tick{s.y(math.Pow(10, power)), number(math.Pow(10, power))})
		}
		return ticks
	} else if s.log {
		low, high = math.Pow(10, low), math.Pow(10, high)
	}
	power := math.Floor(math.Log10((high - low) / wantedTicks))
	step := math.Pow(10, power)
	for _, factor := range []float64{2, 2.5, 2} { // 1, 2, 5, 10
		if (high-low)/step > wantedTicks+1 {
			step *= factor
		}
	}
	for i, from := 0.0, math.Ceil(low/step); i <= wantedTicks+1 && (from+i)*step <= high; i++ {
		value := (from + i) * step
		label := strconv.FormatFloat(value, 'g', 14, 64)
		if math.Abs(power) > 6 {
			label = strconv.FormatFloat(value, 'g', 6, 64)
		}
		ticks = append(ticks, tick{s.y(value), label})
	}
	return ticks
}

// number has about five digits, and an exponent only where it must.
func number(x float64) string {
	if size := math.Abs(x); size >= 1e4 && size < 1e15 {
		return strconv.FormatFloat(math.Round(x*100)/100, 'f', -1, 64)
	}
	return strconv.FormatFloat(x, 'g', 5, 64)
}

// beside is number, with the further digits that it takes to tell x from other.
func beside(x, other float64) string {
	size, gap := math.Abs(x), math.Abs(x-other)
	if gap == 0 || gap >= size/1000 {
		return number(x)
	}
	digits := int(math.Log10(size/gap)) + 3 // about three of the gap's
	if size >= 1e4 && size < 1e15 {
		digits = max(digits, int(math.Log10(size))+1) // which needs no exponent
	}
	return strconv.FormatFloat(x, 'g', min(digits, 17), 64)
}

// count puts commas between the thousands.
func count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func score(z float64) string {
	if math.Abs(z) >= 1e4 {
		return strings.Replace(strconv.FormatFloat(z, 'e', 1, 64), "e+0", "e", 1)
	}
	return strconv.FormatFloat(z, 'f', 1, 64)
}

func formatTime(at int64, layout string) string {
	if at == record.NoTime {
		return ""
	}
	return time.Unix(0, at).UTC().Format(layout)
}
