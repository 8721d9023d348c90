package anomaly

import (
	"math"
	"time"

	"sigmawatch/internal/record"
)

// transform turns a reading into the number that is judged and learned.
type transform uint8

const (
	transformNone transform = iota
	transformLog
	transformSqrt
	transformDiff
	transformRate
)

func transformNamed(name string) transform {
	switch name {
	case TransformLog:
		return transformLog
	case TransformSqrt:
		return transformSqrt
	case TransformDiff:
		return transformDiff
	case TransformRate:
		return transformRate
	}
	return transformNone
}

// elapsed is zero unless both times are known and in order.
func elapsed(from, to int64) time.Duration {
	if from == record.NoTime || to <= from {
		return 0
	}
	if to-from < 0 {
		return math.MaxInt64
	}
	return time.Duration(to - from)
}

// differs reports whether the transform compares a reading with the one before.
func (t transform) differs() bool { return t == transformDiff || t == transformRate }

// shown converts x to the units in which people read it: an amount, not its logarithm.
func (t transform) shown(x float64) float64 {
	switch t {
	case transformLog:
		x = math.Exp(x)
	case transformSqrt:
		x *= max(x, 0)
	}
	return finite(x)
}

// unshown is the reverse of shown. It takes a value that is too small for the least that has a result.
func (t transform) unshown(value float64) float64 {
	switch t {
	case transformLog:
		return logarithm(max(value, math.SmallestNonzeroFloat64))
	case transformSqrt:
		return math.Sqrt(max(value, 0))
	}
	return value
}

// shrinks reports whether the transform only changes the scale, so that events give the reading itself.
func (t transform) shrinks() bool { return t == transformLog || t == transformSqrt }

// logarithm is math.Log for a finite x above zero, but with the same last bit on every platform.
// With x = m·2^k and s = (m-1)/(m+1), it sums the series ln m = 2(s + s³/3 + s⁵/5 + ...).
func logarithm(x float64) float64 {
	m, k := math.Frexp(x)
	if m < math.Sqrt2/2 {
		m, k = m+m, k-1
	}
	f := m - 1
	s := f / (m + 1)
	square, tail := s*s, 0.0
	for _, coefficient := range [...]float64{2. / 21, 2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3} {
		tail = float64(square * (coefficient + tail))
	}
	// 2s equals f - s·f, which keeps the rounding of s out of the leading term.
	return float64(float64(k)*math.Ln2) + (f - float64(s*(f-tail)))
}
