// Package packed writes numbers as bytes and reads them back. One list of fields serves both ways, so
// writer and reader cannot drift apart.
package packed

import (
	"encoding/binary"
	"errors"
	"math"
)

var (
	errCutShort   = errors.New("is cut short")
	errOutOfRange = errors.New("holds a number that is out of range")
)

// Codec either appends fields to Data or reads them off it. Err is the first thing that was wrong.
type Codec struct {
	Data    []byte
	Reading bool
	Err     error
}

// Ints takes whole numbers of either sign.
func (c *Codec) Ints(fields ...*int64) {
	for _, field := range fields {
		if !c.Reading {
			c.Data = binary.AppendVarint(c.Data, *field)
			continue
		}
		n, width := binary.Varint(c.Data)
		if width <= 0 {
			c.Err = errCutShort
			return
		}
		*field, c.Data = n, c.Data[width:]
	}
}

// Within takes a whole number that must lie in a range.
func Within[T ~int | ~int32 | ~int64 | ~uint8](c *Codec, field *T, low, high int64) {
	n := int64(*field)
	if c.Ints(&n); c.Reading {
		c.Require(n >= low && n <= high)
		*field = T(max(low, min(high, n)))
	}
}

// Length takes the length of a slice, which a reader makes.
func Length[T any](c *Codec, field *[]T, most int) {
	n := len(*field)
	if Within(c, &n, 0, int64(most)); c.Reading {
		*field = make([]T, n)
	}
}

// Flag takes a bool.
func (c *Codec) Flag(field *bool) {
	var n uint8
	if *field {
		n = 1
	}
	if Within(c, &n, 0, 1); c.Reading {
		*field = n == 1
	}
}

// Word takes 64 bits.
func (c *Codec) Word(field *uint64) {
	switch {
	case !c.Reading:
		c.Data = binary.LittleEndian.AppendUint64(c.Data, *field)
	case len(c.Data) < 8:
		c.Err = errCutShort
	default:
		*field, c.Data = binary.LittleEndian.Uint64(c.Data), c.Data[8:]
	}
}

// Floats takes finite numbers.
func (c *Codec) Floats(fields ...*float64) {
	for _, field := range fields {
		bits := math.Float64bits(*field)
		if c.Word(&bits); c.Reading {
			*field = math.Float64frombits(bits)
			c.Require(math.Abs(*field) <= math.MaxFloat64)
		}
	}
}

// Bytes takes as many bytes as field has.
func (c *Codec) Bytes(field []byte) {
	switch {
	case !c.Reading:
		c.Data = append(c.Data, field...)
	case len(c.Data) < len(field):
		c.Err = errCutShort
	default:
		c.Data = c.Data[copy(field, c.Data):]
	}
}

// Require notes a field that makes no sense.
func (c *Codec) Require(valid bool) {
	if !valid && c.Err == nil {
		c.Err = errOutOfRange
	}
}
