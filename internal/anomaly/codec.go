package anomaly

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// maxCount is beyond any real count, and leaves room to go on counting.
const maxCount = 1 << 61

var (
	errCutShort   = errors.New("is cut short")
	errOutOfRange = errors.New("holds a number that is out of range")
)

// codec either appends fields to data or reads them off it. One list of fields serves both ways, so
// writer and reader cannot drift apart.
type codec struct {
	data    []byte
	reading bool
	err     error
}

// beginSection leaves room for a length of one byte, and returns where the fields start.
func (c *codec) beginSection(tag byte) int {
	c.data = append(c.data, tag, 0)
	return len(c.data)
}

func (c *codec) endSection(start int) {
	var length [binary.MaxVarintLen64]byte
	width := binary.PutUvarint(length[:], uint64(len(c.data[start:])))
	c.data = slices.Replace(c.data, start-1, start, length[:width]...)
}

func (c *codec) bytes(field []byte) {
	switch {
	case !c.reading:
		c.data = append(c.data, field...)
	case len(c.data) < len(field):
		c.err = errCutShort
	default:
		c.data = c.data[copy(field, c.data):]
	}
}

func (c *codec) word(field uint64) uint64 {
	switch {
	case !c.reading:
		c.data = binary.LittleEndian.AppendUint64(c.data, field)
	case len(c.data) < 8:
		c.err = errCutShort
	default:
		field, c.data = binary.LittleEndian.Uint64(c.data), c.data[8:]
	}
	return field
}

func (c *codec) floats(fields ...*float64) {
	for _, field := range fields {
		x := math.Float64frombits(c.word(math.Float64bits(*field)))
		if c.reading {
			*field = x
			c.require(math.Abs(x) <= math.MaxFloat64)
		}
	}
}

func (c *codec) time(field *int64) {
	if at := int64(c.word(uint64(*field))); c.reading {
		*field = at
	}
}

func (c *codec) count(field *int64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, uint64(*field))
		return
	}
	n, width := binary.Uvarint(c.data)
	if width <= 0 {
		c.err = errCutShort
		return
	}
	*field, c.data = int64(n), c.data[width:]
	c.require(n <= maxCount)
}

func (c *codec) flag(field *bool) {
	var n int64
	if *field {
		n = 1
	}
	if c.count(&n); c.reading {
		*field = n != 0
	}
}

func (c *codec) require(valid bool) {
	if !valid && c.err == nil {
		c.err = errOutOfRange
	}
}
