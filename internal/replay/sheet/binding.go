package sheet

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode"
	"sigmawatch/internal/expression"
	"sigmawatch/internal/record"
)

// Binding gets one rule's readings from the sheet's current row.
type Binding struct {
	sheet      *Sheet
	conditions []condition
	filter     *formula
	tombstone  int // the column in which NULL is no fault, since the lines are records; or -1
	key        []int
	labels     []label
	time       *timeColumn
	against    *numberColumn
	measure    func() (float64, error) // nil under `values`
	values     []seriesColumn

	reading  [1]record.Reading
	readings []record.Reading // under `values`
	keys     []byte           // theirs
	packer   decode.LabelPacker

	oneTable bool   // it has no key, and has met at most one of Flux's tables
	table    string // that one
}

// condition is one entry of `where`.
type condition struct {
	column   int
	accepted [][]byte
}

type label struct {
	name   string
	column int
}

// Bind finds a rule's columns, or returns a *ColumnError. With guess, nobody chose the rule's `value`,
// and an obvious column of another name will do. The rule's `value` becomes that column's name.
// Without a key, the one series is named after the `value` that the rule came with.
func (s *Sheet) Bind(rule *config.Rule, guess bool) (*Binding, error) {
	if rule.Decimal == config.DecimalBase64 {
		return nil, errors.New("`decimal: base64` is for JSON, and this file is read as CSV")
	}
	b := &Binding{sheet: s, tombstone: -1, reading: [1]record.Reading{{Key: []byte(rule.Value), Time: record.NoTime}}}
	b.oneTable = s.flux && len(rule.Key) == 0
	var taken []int
	var failure error
	find := func(setting, path string) int {
		column, err := s.column(setting, path)
		if taken = append(taken, column); failure == nil {
			failure = err
		}
		return column
	}
	for _, path := range slices.Sorted(maps.Keys(rule.Where)) {
		f := condition{column: find("where", path)}
		for _, value := range rule.Where[path] {
			f.accepted = append(f.accepted, text([]byte(value)))
		}
		b.conditions = append(b.conditions, f)
	}
	for _, path := range rule.Key {
		b.key = append(b.key, find("key", path))
	}
	if rule.Time != "" {
		b.time = s.timeColumn(find("time", rule.Time), rule)
	}
	if rule.Against != "" {
		b.against = s.numberColumn(find("against", rule.Against))
	}
	if failure != nil {
		return nil, failure
	}
	for _, name := range slices.Sorted(maps.Keys(rule.Labels)) {
		if path := rule.Labels[name]; s.Has(path) {
			b.labels = append(b.labels, label{name, find("labels", path)})
		} else {
			s.note("there is no column %.60q, so the label %s is left out", path, name)
		}
	}
	if failure == nil && rule.Filter != "" {
		b.filter, failure = s.formula(expression.Filter, rule.Filter)
	}
	if failure != nil {
		return nil, failure
	}
	return b, b.bindMeasure(rule, guess, taken)
}

// Readings returns the row's readings, valid until the next call, or none if `where` or `filter` leaves it out.
// A *record.Rejection can come with good readings. Any other error means that the file cannot be read on.
func (b *Binding) Readings() (_ []record.Reading, err error) {
	for _, c := range b.conditions {
		if !c.passes(text(cellAt(b.sheet.rows.cells, c.column))) {
			return nil, nil
		}
	}
	if b.isTombstone() {
		return nil, nil
	}
	if b.filter != nil {
		if holds, err := b.filter.holds(); !holds {
			return nil, err
		}
	}
	if b.oneTable {
		b.watchTables()
	}
	r := &b.reading[0]
	if b.measure != nil {
		if r.Value, err = b.measure(); err != nil {
			return nil, err
		}
	}
	if err := b.describe(r); err != nil {
		return nil, err
	} else if b.measure == nil {
		return b.readValues(r)
	}
	return b.reading[:], nil
}

// describe fills in all of a reading but its value.
func (b *Binding) describe(r *record.Reading) (err error) {
	if b.against != nil {
		if r.Against, err = b.against.read(); err != nil {
			return err
		}
	}
	if b.time != nil {
		if r.Time, err = b.time.read(); err != nil {
			return err
		}
	}
	if b.labels != nil {
		for _, l := range b.labels {
			b.packer.Add(l.name, text(cellAt(b.sheet.rows.cells, l.column)))
		}
		r.Labels = b.packer.Take()
	}
	return b.readKey(r)
}

func (b *Binding) readKey(r *record.Reading) error {
	for i, column := range b.key {
		part := text(cellAt(b.sheet.rows.cells, column))
		if len(part) == 0 {
			return record.Reject(record.BadKey, "column %.60q is empty", b.sheet.names[column])
		}
		if i == 0 {
			r.Key = r.Key[:0]
		}
		r.Key = decode.AppendKeyPart(r.Key, part, i, len(b.key))
	}
	if len(r.Key) > record.MaxKeyBytes {
		return longKey()
	}
	return nil
}

func longKey() error {
	return record.Reject(record.TooLarge, "the key is longer than %d bytes", record.MaxKeyBytes)
}

// passes compares text, and allows for how a spreadsheet saves what JSON has types for: TRUE, 1.0 and an empty cell.
func (f *condition) passes(cell []byte) bool {
	return slices.ContainsFunc(f.accepted, func(accepted []byte) bool {
		switch string(accepted) {
		case "null":
			return len(cell) == 0 || bytes.EqualFold(cell, accepted)
		case "true", "false":
			return bytes.EqualFold(cell, accepted)
		}
		return bytes.Equal(cell, accepted) || bytes.Equal(withoutZeros(cell), withoutZeros(accepted))
	})
}

// withoutZeros drops the zeros that end a number's fraction.
func withoutZeros(cell []byte) []byte {
	if bytes.IndexByte(cell, '.') < 0 || !isNumber(cell) {
		return cell
	}
	return bytes.TrimSuffix(bytes.TrimRight(cell, "0"), []byte("."))
}
