package decode

import (
	"bytes"
	"slices"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode/document"
	"sigmawatch/internal/decode/framing"
	"sigmawatch/internal/decode/lex"
	"sigmawatch/internal/decode/numbers"
	"sigmawatch/internal/decode/times"
	"sigmawatch/internal/fieldpath"
	"sigmawatch/internal/record"
)

// readElement takes one reading from the record's root or from one element of it, or notes why not.
func (d *Decoder) readElement(element document.Place) {
	r := d.rule
	if len(r.onElement) > 0 && !d.passes(r.onElement, element) {
		return
	}
	d.readings = append(d.readings, record.Reading{Time: d.rec.Time})
	reading := &d.readings[len(d.readings)-1]
	ok := d.measure(element, &reading.Value) &&
		d.readKey(element, &reading.Key) &&
		(r.time == nil || d.readTime(element, &reading.Time)) &&
		(r.against == nil || d.readNumber(r.against, element, &reading.Against))
	if !ok {
		d.readings = d.readings[:len(d.readings)-1]
	} else if r.labels != nil {
		reading.Labels = d.readLabels(element)
	}
}

func (d *Decoder) measure(element document.Place, into *float64) bool {
	switch r := d.rule; {
	case r.counts:
		*into = 1
		return true
	case r.distinct:
		return d.readDistinct(r.value, element, into)
	default:
		return d.readNumber(r.value, element, into)
	}
}

// locate returns the node that p leads to, or none, and the document that it is in.
func (d *Decoder) locate(p *document.Path, element document.Place) (*document.Document, int32) {
	if p.Start == fieldpath.Element && len(p.Steps) == 1 && !d.value.InEnvelope() && d.value.Nodes[element.Node].Kind == document.Object {
		if n := d.value.Member(element.Node, p.Steps[0].Name); n != document.None { // the usual path, in short
			return &d.value, n
		}
	}
	switch p.Start {
	case fieldpath.Header:
		return &d.header, d.findHeader(p.Steps[0].Name)
	case fieldpath.RecordKey:
		return d.key.find(p)
	case fieldpath.Root:
		element = d.value.Top
	}
	return &d.value, d.value.Find(element, p).Node
}

func (d *Decoder) findHeader(name string) int32 {
	d.value.Work += len(d.rec.Headers)
	value := framing.LastHeader(d.rec, name)
	if value == nil {
		return document.None
	}
	d.value.Work += len(value)
	return d.header.Hold(value)
}

// passes reports whether all conditions hold. To them, what is absent is null.
func (d *Decoder) passes(conditions []condition, element document.Place) bool {
	for i := range conditions {
		c := &conditions[i]
		doc, n := d.locate(c.path, element)
		if n == document.None && c.path.Start == fieldpath.RecordKey && d.key.fault != nil {
			return d.reject(d.key.fault)
		}
		k, text := doc.Scalar(n)
		accepted := c.texts
		switch k {
		case document.Object, document.Array:
			accepted = nil
		case document.Null:
			text = []byte("null")
		case document.Number:
			if number, ok := numbers.AppendCanonical(d.keys, text); ok {
				d.keys, text, accepted = number[:len(d.keys)], number[len(d.keys):], c.numbers
				d.value.Work += len(text)
			}
		}
		if !slices.ContainsFunc(accepted, func(s string) bool { return s == string(text) }) {
			d.unmet = unmet{c.path, k, append(d.unmet.text[:0], text[:min(len(text), lex.MostQuoted+1)]...)}
			return false
		}
	}
	return true
}

// unmet is a condition that did not hold, and what its path found.
type unmet struct {
	path *document.Path
	kind document.Kind
	text []byte
}

// Unmet says which `where` filtered out something of the last record, and what was there. It may be empty.
func (d *Decoder) Unmet() string {
	switch u := d.unmet; {
	case u.path == nil:
		return ""
	case u.kind == document.Null:
		return u.path.String() + " finds nothing, or null"
	default:
		return u.path.String() + " is " + document.Show(u.kind, u.text)
	}
}

// missing rejects a path that led to null, or to no node at all.
func (d *Decoder) missing(p *document.Path, element document.Place, n int32) bool {
	var there string
	switch {
	case d.rejection != nil:
		return false // only the first is reported, and describing one is slow
	case n != document.None:
		return d.reject(record.Reject(record.MissingField, "%s is null", p))
	case p.Start == fieldpath.RecordKey:
		return d.reject(d.key.missing(p))
	case p.Start == fieldpath.Header:
		var names []string
		for _, header := range d.rec.Headers[:min(len(d.rec.Headers), lex.MaxListed+1)] {
			names = append(names, lex.Quote(header.Name))
		}
		there = lex.List("headers", names)
	case p.Start == fieldpath.Root:
		there = d.value.WhatIsThere(d.value.Top, p)
	default:
		there = d.value.WhatIsThere(element, p)
	}
	return d.reject(record.Reject(record.MissingField, "%s finds nothing; %s", p, there))
}

func (d *Decoder) readNumber(p *document.Path, element document.Place, into *float64) bool {
	doc, n := d.locate(p, element)
	if n == document.None && p.Text == "value" && d.isBare(element) {
		n = element.Node
	}
	k, text := doc.Scalar(n)
	if k == document.Number {
		var short bool
		if *into, short = numbers.ParseShortFloat(text); short {
			return true
		}
	}
	if k == document.Null {
		return d.missing(p, element, n)
	}
	var rejection *record.Rejection
	if k, text, rejection = d.unpackDecimal(p, doc, n); rejection == nil {
		if k == document.Object || k == document.Array {
			return d.reject(doc.NotOneValue(record.BadValue, p, n))
		}
		*into, rejection = finite(p, k, text)
	}
	return rejection == nil || d.reject(rejection)
}

// isBare reports whether the element is itself a value with no name, as in an array of numbers.
func (d *Decoder) isBare(element document.Place) bool {
	k := d.value.Nodes[element.Node].Kind
	return k != document.Object && k != document.Array && (element.Node != 0 || d.rule.format != config.FormatJSON)
}

// unpackDecimal is doc.scalar(n), after reading a decimal that no schema has described.
func (d *Decoder) unpackDecimal(p *document.Path, doc *document.Document, n int32) (document.Kind, []byte, *record.Rejection) {
	k, text := doc.Scalar(n)
	if value, scale, ok := doc.ScaledDecimal(n); ok {
		k, text = doc.Scalar(value)
		if k == document.Text && d.rule.scale == nil && lex.SkipDigits(text, 0) == len(text) {
			return k, text, record.Reject(record.BadValue, "%s holds %s, which could be digits or base64; for Debezium, set decimal: base64", p, lex.Quote(text))
		}
		doc.AdoptDecimal(n, value, scale)
	} else if d.rule.scale != nil && (k == document.Text && !isNonFinite(text) || k == document.Bytes) {
		doc.MakeDecimal(n, d.rule.scale)
	} else if k != document.Bytes {
		return k, text, nil
	}
	unpacked, number := doc.Scalar(n)
	if unpacked != document.Number {
		return k, text, record.Reject(record.BadValue, "%s is %s, which is no packed decimal of a known scale; check decimal and scale", p, document.Show(k, text))
	}
	return unpacked, number, nil
}

// appendTexts adds the texts of what an array holds, as far as there is room.
func appendTexts(texts [][]byte, doc *document.Document, array int32) [][]byte {
	for n := array + 1; n < doc.After(array) && len(texts) < cap(texts); n++ {
		_, text := doc.Scalar(n)
		texts = append(texts, text)
	}
	return texts
}

func isNonFinite(text []byte) bool { return bytes.EqualFold(text, []byte("NaN")) }

func (d *Decoder) readTime(element document.Place, into *int64) bool {
	r := d.rule
	doc, n := d.locate(r.time, element)
	k, text := doc.Scalar(n)
	var rejection *record.Rejection
	switch {
	case k == document.Null:
		return r.timeIsOwned || d.missing(r.time, element, n)
	case k == document.Number && doc.Nodes[n].Unit != times.NoUnit:
		*into, rejection = r.times.Epoch(text, doc.Nodes[n].Unit)
	case k == document.Number || k == document.Text:
		*into, rejection = r.times.Parse(text)
	case k == document.Array:
		*into, rejection = r.times.InParts(appendTexts(make([][]byte, 0, 8), doc, n))
	case k == document.Object:
		return d.reject(doc.NotOneValue(record.BadTime, r.time, n))
	default:
		rejection = record.Reject(record.BadTime, "%s is not a time", document.Show(k, text))
	}
	return rejection == nil || d.reject(record.Reject(record.BadTime, "%s: %s", r.time, rejection.Detail))
}
