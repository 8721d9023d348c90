package sheet

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode"
	"sigmawatch/internal/record"
)

// Binding gets one rule's reading from the sheet's current row.
type Binding struct {
	sheet          *Sheet
	filters        []filter
	tombstones     bool // the lines are records, so NULL is no fault
	key            []int
	value, against *numberColumn
	time           *timeColumn
	reading        [1]record.Reading

	oneTable bool   // it has no key, and has met at most one of Flux's tables
	table    string // that one
}

type filter struct {
	column   int
	accepted [][]byte
}

// Bind finds a rule's columns, or returns a *ColumnError. With guess, nobody chose the rule's `value`,
// and an obvious column of another name will do. The rule's `value` becomes that column's name.
// Without a key, the one series is named after the `value` that the rule came with.
func (s *Sheet) Bind(rule *config.Rule, guess bool) (*Binding, error) {
	if rule.Decimal == config.DecimalBase64 {
		return nil, errors.New("`decimal: base64` is for JSON, and this file is read as CSV")
	}
	b := &Binding{sheet: s, reading: [1]record.Reading{{Key: []byte(rule.Value), Time: record.NoTime}}}
	b.tombstones = rule.Format == config.FormatNumber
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
		f := filter{column: find("where", path)}
		for _, value := range rule.Where[path] {
			f.accepted = append(f.accepted, text([]byte(value)))
		}
		b.filters = append(b.filters, f)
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
	column, err := s.valueColumn(rule, guess, taken)
	if err != nil {
		return nil, err
	}
	b.value, rule.Value = s.numberColumn(column), string(s.names[column])
	return b, nil
}

// Readings returns the row's reading, valid until the next call, or none if `where` leaves it out.
// Any error but a *record.Rejection means that the file cannot be read on.
func (b *Binding) Readings() (_ []record.Reading, err error) {
	for _, f := range b.filters {
		if !f.passes(text(cellAt(b.sheet.rows.cells, f.column))) {
			return nil, nil
		}
	}
	if b.tombstones && bytes.EqualFold(cellAt(b.sheet.rows.cells, b.value.column), []byte("null")) {
		return nil, nil
	}
	if b.oneTable {
		b.watchTables()
	}
	r := &b.reading[0]
	if r.Value, err = b.value.read(); err != nil {
		return nil, err
	}
	if b.against != nil {
		if r.Against, err = b.against.read(); err != nil {
			return nil, err
		}
	}
	if b.time != nil {
		if r.Time, err = b.time.read(); err != nil {
			return nil, err
		}
	}
	if err := b.readKey(r); err != nil {
		return nil, err
	}
	return b.reading[:], nil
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
		return record.Reject(record.TooLarge, "the key is longer than %d bytes", record.MaxKeyBytes)
	}
	return nil
}

// passes compares text, and allows for how a spreadsheet saves what JSON has types for: TRUE, 1.0 and an empty cell.
func (f *filter) passes(cell []byte) bool {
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
