package sheet

import (
	"bytes"
	"slices"
	"strconv"

	"sigmawatch/internal/expression"
)

// formula is a rule's `filter` or `compute` over the cells of a row.
type formula struct {
	evaluator *expression.Evaluator
	columns   []*numberColumn // for each of its fields; nil where the table has none
	failure   error           // of a cell in this evaluation
}

// formula lets a field be absent, as in a record, unless all are: then the rule is for another file.
func (s *Sheet) formula(option, source string) (*formula, error) {
	program, err := expression.Compile(option, source)
	if err != nil {
		return nil, err
	}
	f := &formula{evaluator: program.NewEvaluator(), columns: make([]*numberColumn, len(program.Fields))}
	var absent []string
	for i, field := range program.Fields {
		if field.Path == "value" && s.header < 0 && filled(s.names) == 1 { // a bare column, as under `format: number`
			f.columns[i] = s.numberColumn(0)
			continue
		}
		if !s.Has(field.Path) {
			absent = append(absent, field.Path)
			continue
		}
		column, err := s.column(option, field.Path)
		if err != nil {
			return nil, err
		}
		f.columns[i] = s.numberColumn(column)
	}
	if len(absent) > 0 && len(absent) == len(program.Fields) {
		_, err := s.column(option, absent[0])
		return nil, err
	}
	slices.Sort(absent)
	for _, path := range slices.Compact(absent) {
		s.note("there is no column %.60q, so in `%s` it is nil", path, option)
	}
	return f, nil
}

// field reads a number in its column's convention, and any other cell as what it looks like.
func (f *formula) field(i int) any {
	c, use := f.columns[i], f.evaluator.Fields[i].Use
	if c == nil {
		return nil
	}
	cell := cellAt(c.sheet.rows.cells, c.column)
	switch {
	case use == expression.AsText:
	case use == expression.AsNumber && isMissing(cell):
		return nil
	case len(bytes.TrimLeft(cell, "-0123456789")) == 0: // a whole number stays exact
	case isNumber(cell) || use == expression.AsNumber && c.hasUnits && isQuantity(cell):
		x, err := c.read()
		if f.failure == nil {
			f.failure = err
		}
		return expression.FromNumber(strconv.AppendFloat(nil, x, 'g', -1, 64), use)
	}
	return expression.FromCell(text(cell), use)
}

func (f *formula) holds() (bool, error) {
	f.failure = nil
	holds, rejection := f.evaluator.Holds(f.field)
	if f.failure == nil && rejection != nil {
		return false, rejection
	}
	return holds && f.failure == nil, f.failure
}

func (f *formula) number() (float64, error) {
	f.failure = nil
	x, rejection := f.evaluator.Number(f.field)
	if f.failure == nil && rejection != nil {
		return 0, rejection
	}
	return x, f.failure
}
