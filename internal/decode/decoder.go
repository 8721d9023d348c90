package decode

import (
	"context"
	"slices"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// Decoder reads records by one rule, reusing its memory. It belongs to one goroutine.
type Decoder struct {
	rule *Rule
	rec  *record.Record

	value  document
	key    recordKey
	header document // the one header that a path has asked for

	template template
	labels   LabelPacker
	scratch  []byte

	readings  []record.Reading
	keys      []byte            // the readings' keys, where they are not in the record as they stand
	rejection *record.Rejection // the record's first
	unmet     unmet
}

// NewDecoder is cheap.
func (r *Rule) NewDecoder() *Decoder { return &Decoder{rule: r} }

// Decode returns the rule's readings in rec, valid until the next call and while rec is.
// No readings and no error means that the record is filtered out, or is a tombstone.
// A *record.Rejection can come with the good readings of the same record.
// Any other error means: wait, then try the same record again.
func (d *Decoder) Decode(ctx context.Context, rec *record.Record) ([]record.Reading, error) {
	if rec.Value == nil {
		return nil, nil
	}
	d.begin(rec)
	if d.rule.usesKey {
		if err := d.key.read(ctx, d.rule, rec); err != nil {
			return nil, err
		}
	}
	if len(d.rule.onRecord) == 0 || d.passes(d.rule.onRecord, place{}) {
		if err := d.readValue(ctx); err != nil {
			return nil, err
		}
	}
	if d.exhausted() {
		return nil, record.Reject(record.TooLarge, "its readings expand to more than %d MiB", maxWork>>20)
	}
	if d.rejection != nil {
		return d.readings, d.rejection
	}
	return d.readings, nil
}

func (d *Decoder) begin(rec *record.Record) {
	const keptReadings, keptBytes = 1 << 12, 1 << 18
	if cap(d.readings) > keptReadings || cap(d.keys) > keptBytes {
		d.readings, d.keys = nil, nil
	}
	d.rec, d.readings, d.keys, d.rejection = rec, d.readings[:0], d.keys[:0], nil
	d.value.work, d.unmet.path = 0, nil
}

// exhausted reports whether the record has cost all the work that one may.
func (d *Decoder) exhausted() bool { return d.value.work+d.key.doc.work+len(d.keys) > maxWork }

// reject notes a fault, and returns false for the convenience of callers that then give up.
func (d *Decoder) reject(rejection *record.Rejection) bool {
	const messageWork = 256
	d.value.work += messageWork
	if d.rejection == nil {
		d.rejection = rejection
	}
	return false
}

// readValue returns an error if the value as a whole cannot be read.
func (d *Decoder) readValue(ctx context.Context) error {
	value := d.rec.Value
	if len(value) > record.MaxRecordBytes {
		return record.Reject(record.TooLarge, "the value has %d bytes, and the limit is %d", len(value), record.MaxRecordBytes)
	}
	var rejection *record.Rejection
	switch d.rule.format {
	case config.FormatJSON:
		if d.readByTemplate(value) {
			return nil
		}
		rejection = d.value.parseFramedJSON(value)
		if each := d.rule.each; rejection != nil && each != nil && len(each.steps) == 0 && at(value, 0) == '{' {
			rejection = d.value.parseJSONLines(value)
		}
	case config.FormatNumber:
		rejection = d.value.parseBareNumber(value)
	case config.FormatInflux:
		d.readInflux()
		return nil
	case config.FormatSenML:
		if rejection = d.value.parseFramedJSON(value); rejection == nil {
			d.readSenML()
			return nil
		}
	default:
		if err := d.rule.schemas.parseValue(ctx, &d.value, d.rec); err != nil {
			return err
		}
	}
	if rejection != nil {
		return rejection
	}
	d.readDocument()
	if d.rule.takesTemplates() {
		d.noteMiss(value)
	}
	return nil
}

func (d *Decoder) readDocument() {
	doc := &d.value
	if doc.inEnvelope() && doc.is(doc.top.node, kindNull) {
		return // a tombstone, wrapped
	}
	if len(d.rule.onRoot) > 0 && !d.passes(d.rule.onRoot, doc.top) {
		return
	}
	if each := d.rule.each; each != nil {
		d.readEach(doc.origin(doc.top, each.steps), each.steps)
	} else {
		d.readElement(doc.top)
	}
	if d.rejection != nil && len(d.readings) == 0 && doc.isDeletion() {
		d.rejection = nil
	}
}

// readEach reads the elements of every array that steps lead to.
func (d *Decoder) readEach(from place, steps []step) {
	doc := &d.value
	star := slices.IndexFunc(steps, func(s step) bool { return s.all })
	direct := steps
	if star >= 0 {
		direct = steps[:star]
	}
	at := doc.container(doc.follow(from, direct))
	if !doc.is(at.node, kindArray) && !doc.is(at.node, kindObject) {
		if d.rejection == nil {
			there := doc.whatIsThere(from, &path{steps: direct})
			d.reject(record.Reject(record.MissingField, "%s finds no array; %s", d.rule.each, there))
		}
		return
	}
	if star < 0 && doc.is(at.node, kindObject) {
		d.readElement(at) // a batch of one is often sent bare
		return
	}
	for n := at.node + 1; n < doc.after(at.node) && !d.exhausted(); n = doc.after(n) {
		if star < 0 || star == len(steps)-1 && !d.isInnerArray(n) {
			d.readElement(doc.child(at, n))
		} else {
			d.readEach(doc.child(at, n), steps[star+1:])
		}
	}
}

// isInnerArray tells, under a path that ends in `*`, an array of elements from an element such as [time, value].
func (d *Decoder) isInnerArray(n int32) bool {
	steps := d.rule.value.steps
	return d.value.is(n, kindArray) && (len(steps) == 0 || steps[0].index < 0)
}
