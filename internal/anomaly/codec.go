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

func (c *codec) text(field *string) {
	length := int64(len(*field))
	switch c.counts(&length); {
	case !c.reading:
		c.data = append(c.data, *field...)
	case int64(len(c.data)) < length:
		c.err = errCutShort
	default:
		*field, c.data = string(c.data[:length]), c.data[length:]
	}
}

// ended reports whether the section was written by a release that knew no further fields.
func (c *codec) ended() bool { return c.reading && len(c.data) == 0 }

func (c *codec) floats(fields ...*float64) {
	data := c.data
	switch {
	case !c.reading:
		for _, field := range fields {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(*field))
		}
	case len(data) < 8*len(fields):
		c.err = errCutShort
	default:
		for _, field := range fields {
			*field, data = math.Float64frombits(binary.LittleEndian.Uint64(data)), data[8:]
			c.require(math.Abs(*field) <= math.MaxFloat64)
		}
	}
	c.data = data
}

func (c *codec) time(field *int64) {
	switch {
	case !c.reading:
		c.data = binary.LittleEndian.AppendUint64(c.data, uint64(*field))
	case len(c.data) < 8:
		c.err = errCutShort
	default:
		*field, c.data = int64(binary.LittleEndian.Uint64(c.data)), c.data[8:]
	}
}

func (c *codec) counts(fields ...*int64) {
	for _, field := range fields {
		if !c.reading {
			c.data = binary.AppendUvarint(c.data, uint64(*field))
			continue
		}
		n, width := binary.Uvarint(c.data)
		if width <= 0 {
			c.err = errCutShort
			return
		}
		*field, c.data = int64(min(n, maxCount)), c.data[width:]
		c.require(n <= maxCount)
	}
}

func (c *codec) byte(field *uint8) {
	switch {
	case !c.reading:
		c.data = append(c.data, *field)
	case len(c.data) == 0:
		c.err = errCutShort
	default:
		*field, c.data = c.data[0], c.data[1:]
	}
}

func (c *codec) flag(field *bool) {
	var n uint8
	if *field {
		n = 1
	}
	if c.byte(&n); c.reading {
		*field = n != 0
	}
}

// slot is one seasonal slot that has been visited.
func (c *codec) slot(visits *uint8, offset *shortFloat) {
	switch {
	case !c.reading:
		c.data = binary.LittleEndian.AppendUint32(append(c.data, *visits), uint32(*offset))
	case len(c.data) < 5:
		c.err = errCutShort
	default:
		*visits, *offset, c.data = c.data[0], shortFloat(binary.LittleEndian.Uint32(c.data[1:])), c.data[5:]
		c.require(*visits > 0 && math.Abs(offset.float()) <= math.MaxFloat64)
	}
}

func (c *codec) require(valid bool) {
	if !valid && c.err == nil {
		c.err = errOutOfRange
	}
}
