package window

import "sigmawatch/internal/packed"

// Aggregate is what a window makes of its readings.
type Aggregate uint8

// The aggregates.
const (
	Count Aggregate = iota
	Sum
	Mean
	Min
	Max
	Distinct // of values that are whole numbers, such as hashes
)

// Counts reports whether results are numbers of things.
func (a Aggregate) Counts() bool { return a == Count || a == Distinct }

// Adds reports whether a window without readings has a result, which is zero.
func (a Aggregate) Adds() bool { return a.Counts() || a == Sum }

// Grows reports whether a result that is too high so far will be so at the end. A sum is taken to be
// of amounts until a value below zero shows otherwise.
func (a Aggregate) Grows() bool { return a.Adds() || a == Max }

// Tally aggregates the readings of one window. The zero value has none.
type Tally struct {
	N     int64
	value float64
	set   *distinct
}

// Add takes one more reading.
func (t *Tally) Add(of Aggregate, value float64) {
	switch t.N++; {
	case of == Count:
		t.value++
	case of == Distinct:
		if t.set == nil {
			t.set = new(distinct)
		}
		t.value += t.set.add(Mix(uint64(value)))
	case t.N == 1:
		t.value = value
	case of == Min:
		t.value = min(t.value, value)
	case of == Max:
		t.value = max(t.value, value)
	default:
		t.value += value
	}
}

// Result is that of the readings so far.
func (t *Tally) Result(of Aggregate) float64 {
	switch {
	case of == Mean && t.N > 0:
		return t.value / float64(t.N)
	case of == Distinct:
		return float64(int64(t.value + 0.5))
	}
	return t.value
}

// Fields writes or reads the tally.
func (t *Tally) Fields(c *packed.Codec) {
	packed.Within(c, &t.N, 0, 1<<61)
	c.Floats(&t.value)
	hasSet := t.set != nil
	if c.Flag(&hasSet); !hasSet {
		return
	}
	if c.Reading {
		t.set = new(distinct)
	}
	t.set.fields(c)
}
