package sheet

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode"
	"sigmawatch/internal/expression"
	"sigmawatch/internal/fieldpath"
	"sigmawatch/internal/keymatch"
	"sigmawatch/internal/record"
)

// bindMeasure finds what the rule's readings are of. taken are the columns that describe them.
func (b *Binding) bindMeasure(rule *config.Rule, guess bool, taken []int) error {
	s := b.sheet
	switch {
	case rule.WindowOf() == config.OfCount:
		b.measure = func() (float64, error) { return 1, nil }
	case rule.Compute != "":
		compute, err := s.formula(expression.Compute, rule.Compute)
		b.measure = compute.number
		return err
	case len(rule.Values) > 0:
		return b.bindValues(rule.Values, taken)
	default:
		column, err := s.valueColumn(rule, guess && rule.WindowOf() != config.OfDistinct, taken)
		if err != nil {
			return err
		}
		if b.measure, rule.Value = s.numberColumn(column).read, string(s.names[column]); rule.Format == config.FormatNumber {
			b.tombstone = column
		}
		if rule.WindowOf() == config.OfDistinct {
			b.measure = func() (float64, error) { return s.distinct(column) }
		}
	}
	return nil
}

func (s *Sheet) distinct(column int) (float64, error) {
	cell := text(cellAt(s.rows.cells, column))
	if len(cell) == 0 {
		return 0, record.Reject(record.MissingField, "column %.60q is empty", s.names[column])
	}
	return decode.DistinctValue(cell), nil
}

// seriesColumn is one of a rule's `values`.
type seriesColumn struct {
	*numberColumn
	name    []byte
	lenient bool // only a glob has chosen it, and it may well hold text
}

func (b *Binding) bindValues(paths []string, taken []int) error {
	s := b.sheet
	add := func(column int, name []byte, lenient bool) {
		if !slices.ContainsFunc(b.values, func(c seriesColumn) bool { return c.column == column }) {
			b.values = append(b.values, seriesColumn{s.numberColumn(column), name, lenient})
		}
	}
	for _, path := range paths {
		parsed, _ := fieldpath.Parse(path)
		if s.Has(path) || !slices.ContainsFunc(parsed.Steps, func(step fieldpath.Step) bool { return step.Glob != nil }) {
			column, err := s.column("values", path)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(s.sample[s.data:], func(row sampleRow) bool { return !isMissing(cellAt(row.cells, column)) }) {
				s.note("column %.60q is empty in the first rows, and has no series unless a number follows", s.names[column])
			}
			add(column, []byte(columnName(path)), false) // as the rule spells it, which the daemon's keys do too
			continue
		}
		glob, found := strings.ReplaceAll(strings.TrimPrefix(path, "$."), "?", `\?`), false
		for column, name := range s.names {
			// Every column is not meant to include a time or an id that the rule has no use for.
			if len(name) > 0 && keymatch.Glob(glob, string(name)) && !slices.Contains(taken, column) && (glob != "*" || IsMeasure(string(name))) {
				add(column, text(name), !s.holds(column, isQuantity))
				found = true
			}
		}
		if !found {
			s.note("no column matches %.60q", path)
		}
	}
	if b.values == nil {
		return s.columnError("values", "no column matches")
	}
	return nil
}

// readValues makes a reading of each cell. A wide table may be sparse, so it is a fault only to find none.
func (b *Binding) readValues(shared *record.Reading) (_ []record.Reading, fault error) {
	b.readings, b.keys = b.readings[:0], b.keys[:0]
	for _, c := range b.values {
		if cell := cellAt(b.sheet.rows.cells, c.column); isMissing(cell) || c.lenient && !isNumber(cell) && (!c.hasUnits || !isQuantity(cell)) {
			continue
		}
		reading, start := *shared, len(b.keys)
		if b.key == nil { // as without a key the one series is named after its column
			b.keys = append(b.keys, c.name...)
		} else {
			b.keys = decode.AppendValuePath(append(b.keys, shared.Key...), c.name)
		}
		var err error
		if reading.Value, err = c.read(); err == nil && len(b.keys)-start > record.MaxKeyBytes {
			err = longKey()
		}
		switch reading.Key = slices.Clip(b.keys[start:]); {
		case err == nil:
			b.readings = append(b.readings, reading)
		case !errors.As(err, new(*record.Rejection)):
			return nil, err
		case fault == nil:
			fault = err
		}
	}
	if len(b.readings) == 0 && fault == nil {
		return nil, record.Reject(record.MissingField, "values finds no number")
	}
	return b.readings, fault
}

func (b *Binding) isTombstone() bool {
	return b.tombstone >= 0 && bytes.EqualFold(cellAt(b.sheet.rows.cells, b.tombstone), []byte("null"))
}
