package decode

import (
	"bytes"
	"slices"

	"sigmawatch/internal/config"
	"sigmawatch/internal/fieldpath"
	"sigmawatch/internal/record"
)

// readElement takes one reading from the record's root or from one element of it, or notes why not.
func (d *Decoder) readElement(element place) {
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

func (d *Decoder) measure(element place, into *float64) bool {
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
func (d *Decoder) locate(p *path, element place) (*document, int32) {
	if p.start == fieldpath.Element && len(p.steps) == 1 && !d.value.inEnvelope() && d.value.nodes[element.node].kind == kindObject {
		if n := d.value.member(element.node, p.steps[0].name); n != none { // the usual path, in short
			return &d.value, n
		}
	}
	switch p.start {
	case fieldpath.Header:
		return &d.header, d.findHeader(p.steps[0].name)
	case fieldpath.RecordKey:
		return d.key.find(p)
	case fieldpath.Root:
		element = d.value.top
	}
	return &d.value, d.value.find(element, p).node
}

func (d *Decoder) findHeader(name string) int32 {
	d.value.work += len(d.rec.Headers)
	value := lastHeader(d.rec, name)
	if value == nil {
		return none
	}
	d.value.work += len(value)
	return d.header.hold(value)
}

func lastHeader(rec *record.Record, name string) []byte {
	for _, header := range slices.Backward(rec.Headers) {
		if string(header.Name) == name {
			return header.Value
		}
	}
	return nil
}

// hold makes the document one string.
func (d *document) hold(text []byte) int32 {
	d.reset(text)
	return d.add(span{}, kindText, span{0, uint32(len(text))})
}

// passes reports whether all conditions hold. To them, what is absent is null.
func (d *Decoder) passes(conditions []condition, element place) bool {
	for i := range conditions {
		c := &conditions[i]
		doc, n := d.locate(c.path, element)
		if n == none && c.path.start == fieldpath.RecordKey && d.key.fault != nil {
			return d.reject(d.key.fault)
		}
		k, text := doc.scalar(n)
		accepted := c.texts
		switch k {
		case kindObject, kindArray:
			accepted = nil
		case kindNull:
			text = []byte("null")
		case kindNumber:
			if number, ok := appendCanonical(d.keys, text); ok {
				d.keys, text, accepted = number[:len(d.keys)], number[len(d.keys):], c.numbers
				d.value.work += len(text)
			}
		}
		if !slices.ContainsFunc(accepted, func(s string) bool { return s == string(text) }) {
			d.unmet = unmet{c.path, k, append(d.unmet.text[:0], text[:min(len(text), mostQuoted+1)]...)}
			return false
		}
	}
	return true
}

// unmet is a condition that did not hold, and what its path found.
type unmet struct {
	path *path
	kind kind
	text []byte
}

// Unmet says which `where` filtered out something of the last record, and what was there. It may be empty.
func (d *Decoder) Unmet() string {
	switch u := d.unmet; {
	case u.path == nil:
		return ""
	case u.kind == kindNull:
		return u.path.String() + " finds nothing, or null"
	default:
		return u.path.String() + " is " + show(u.kind, u.text)
	}
}

// missing rejects a path that led to null, or to no node at all.
func (d *Decoder) missing(p *path, element place, n int32) bool {
	var there string
	switch {
	case d.rejection != nil:
		return false // only the first is reported, and describing one is slow
	case n != none:
		return d.reject(record.Reject(record.MissingField, "%s is null", p))
	case p.start == fieldpath.RecordKey:
		return d.reject(d.key.missing(p))
	case p.start == fieldpath.Header:
		var names []string
		for _, header := range d.rec.Headers[:min(len(d.rec.Headers), maxListed+1)] {
			names = append(names, quote(header.Name))
		}
		there = list("headers", names)
	case p.start == fieldpath.Root:
		there = d.value.whatIsThere(d.value.top, p)
	default:
		there = d.value.whatIsThere(element, p)
	}
	return d.reject(record.Reject(record.MissingField, "%s finds nothing; %s", p, there))
}

func (d *Decoder) readNumber(p *path, element place, into *float64) bool {
	doc, n := d.locate(p, element)
	if n == none && p.text == "value" && d.isBare(element) {
		n = element.node
	}
	k, text := doc.scalar(n)
	if k == kindNumber {
		var short bool
		if *into, short = parseShortFloat(text); short {
			return true
		}
	}
	if k == kindNull {
		return d.missing(p, element, n)
	}
	var rejection *record.Rejection
	if k, text, rejection = d.unpackDecimal(p, doc, n); rejection == nil {
		if k == kindObject || k == kindArray {
			return d.reject(doc.notOneValue(record.BadValue, p, n))
		}
		*into, rejection = finite(p, k, text)
	}
	return rejection == nil || d.reject(rejection)
}

// isBare reports whether the element is itself a value with no name, as in an array of numbers.
func (d *Decoder) isBare(element place) bool {
	k := d.value.nodes[element.node].kind
	return k != kindObject && k != kindArray && (element.node != 0 || d.rule.format != config.FormatJSON)
}

// unpackDecimal is doc.scalar(n), after reading a decimal that no schema has described.
func (d *Decoder) unpackDecimal(p *path, doc *document, n int32) (kind, []byte, *record.Rejection) {
	k, text := doc.scalar(n)
	if value, scale, ok := doc.scaledDecimal(n); ok {
		k, text = doc.scalar(value)
		if k == kindText && d.rule.scale == nil && skipDigits(text, 0) == len(text) {
			return k, text, record.Reject(record.BadValue, "%s holds %s, which could be digits or base64; for Debezium, set decimal: base64", p, quote(text))
		}
		doc.adoptDecimal(n, value, scale)
	} else if d.rule.scale != nil && (k == kindText && !isNonFinite(text) || k == kindBytes) {
		doc.makeDecimal(n, d.rule.scale)
	} else if k != kindBytes {
		return k, text, nil
	}
	unpacked, number := doc.scalar(n)
	if unpacked != kindNumber {
		return k, text, record.Reject(record.BadValue, "%s is %s, which is no packed decimal of a known scale; check decimal and scale", p, show(k, text))
	}
	return unpacked, number, nil
}

func isNonFinite(text []byte) bool { return bytes.EqualFold(text, []byte("NaN")) }

func (d *Decoder) readTime(element place, into *int64) bool {
	r := d.rule
	doc, n := d.locate(r.time, element)
	k, text := doc.scalar(n)
	var rejection *record.Rejection
	switch {
	case k == kindNull:
		return r.timeIsOwned || d.missing(r.time, element, n)
	case k == kindNumber && doc.nodes[n].unit != unitUnknown:
		*into, rejection = r.times.epoch(text, doc.nodes[n].unit)
	case k == kindNumber || k == kindText:
		*into, rejection = r.times.Parse(text)
	case k == kindArray:
		*into, rejection = r.times.inParts(doc, n)
	case k == kindObject:
		return d.reject(doc.notOneValue(record.BadTime, r.time, n))
	default:
		rejection = record.Reject(record.BadTime, "%s is not a time", show(k, text))
	}
	return rejection == nil || d.reject(record.Reject(record.BadTime, "%s: %s", r.time, rejection.Detail))
}
