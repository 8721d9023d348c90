package sheet

import (
	"errors"
	"fmt"
	"io"

	"sigmawatch/internal/record"
)

// side is a set of the two ways to read a column.
type side uint8

const (
	neither side = iota
	first
	second
	either
)

// patience is how many rows are searched for evidence before a likely side is assumed.
const patience = 1000

// convention is the way in which a column is written, where there are two: 1,234 and 03/04/2026 mean
// nothing until some cell in the column fits only one.
type convention struct {
	sheet    *Sheet
	column   int
	evidence func(cell []byte) side
	likely   func(cell []byte) side // what to assume without evidence, or neither
	names    [either]string         // of the sides, as in "has …"
	options  [either]string         // the flag that chooses each
	reason   record.Reason

	chosen  side
	line    int  // whose cell chose it; zero if an option or the sample did
	assumed bool // chosen without evidence
}

// poll lets the start of the file vote, so that one odd cell does not decide against the rest.
func (c *convention) poll() {
	var votes [either + 1]int
	for _, row := range c.sheet.sample[c.sheet.data:] {
		votes[c.evidence(cellAt(row.cells, c.column))]++
	}
	if c.chosen == neither && votes[first] > votes[second] {
		c.chosen = first
	} else if c.chosen == neither && votes[second] > votes[first] {
		c.chosen = second
	}
}

// decide returns the side on which to read the current row's cell, which fits one side or either.
func (c *convention) decide(cell []byte, fits side) (side, error) {
	switch {
	case c.chosen&fits != 0:
		c.assumed = c.assumed && fits == either
	case c.assumed:
		return neither, fmt.Errorf("line %d: %.60q has %s, but from line %d on the column was read as having %s; pass %s",
			c.sheet.Line(), cell, c.names[fits], c.line, c.names[c.chosen], c.options[fits])
	case c.chosen != neither:
		return neither, record.Reject(c.reason, "%.60q has %s, and its column has %s", cell, c.names[fits], c.names[c.chosen])
	case fits != either:
		c.chosen = fits
	default:
		if err := c.settle(cell); err != nil {
			return neither, err
		}
	}
	return c.chosen, nil
}

// settle searches the rows below for a cell that fits only one side.
func (c *convention) settle(cell []byte) error {
	likely, ahead := c.likely(cell), c.sheet.rows.ahead()
	for searched := 0; likely == neither || searched < patience; searched++ {
		err := ahead.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil && !errors.As(err, new(*record.Rejection)) {
			return err
		}
		if found := c.evidence(cellAt(ahead.cells, c.column)); (found == first || found == second) && c.sheet.aligned(ahead.cells) {
			c.chosen = found
			return nil
		}
	}
	if likely == neither {
		return fmt.Errorf("line %d: %.60q may have %s or %s, and no other row settles it; pass %s or %s",
			c.sheet.Line(), cell, c.names[first], c.names[second], c.options[first], c.options[second])
	}
	c.chosen, c.line, c.assumed = likely, c.sheet.Line(), true
	return nil
}
