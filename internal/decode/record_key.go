package decode

import (
	"bytes"
	"context"
	"errors"

	"sigmawatch/internal/record"
)

// recordKey is what @key paths see of a record's key.
type recordKey struct {
	doc   document
	whole int32             // the node of @key itself, or none if the record has no key
	fault *record.Rejection // why paths cannot go into it
}

// read unwraps a key that is in a Connect envelope or has a schema, and leaves any other as its bytes.
// Its error means: wait.
func (k *recordKey) read(ctx context.Context, r *Rule, rec *record.Record) error {
	k.fault, k.whole = nil, none
	if rec.Key == nil {
		k.doc.reset(nil)
		return nil
	}
	wrapped, err := k.parse(ctx, r, rec)
	switch {
	case err != nil:
		rejection, ok := errors.AsType[*record.Rejection](err)
		if !ok {
			return err
		}
		k.fault = record.Reject(rejection.Reason, "the record key: %s", rejection.Detail)
		k.whole = k.doc.hold(rec.Key)
	case wrapped:
		k.whole = k.doc.flatten(k.doc.top)
	case len(k.doc.nodes) == 0:
		k.whole = k.doc.hold(rec.Key)
	default:
		k.whole = k.doc.add(span{}, kindText, k.doc.keep(rec.Key))
	}
	return nil
}

// parse fills the document if the key has structure that matters, and reports whether it was wrapped.
func (k *recordKey) parse(ctx context.Context, r *Rule, rec *record.Record) (wrapped bool, _ error) {
	key := rec.Key
	k.doc.reset(nil)
	if len(key) > record.MaxRecordBytes {
		return false, record.Reject(record.TooLarge, "it has more than %d bytes", record.MaxRecordBytes)
	}
	if framed, err := r.schemas.parseKey(ctx, &k.doc, rec); framed {
		return true, err
	}
	if !r.entersKey && (at(key, 0) != '{' || !bytes.Contains(key, []byte(`"payload"`))) {
		return false, nil
	}
	if rejection := k.doc.parseJSON(key); rejection != nil {
		return false, rejection
	}
	return k.doc.inEnvelope(), nil
}

func (k *recordKey) find(p *path) (*document, int32) {
	if len(p.steps) == 0 || k.whole == none {
		return &k.doc, k.whole
	}
	return &k.doc, k.doc.find(k.doc.top, p).node
}

func (k *recordKey) missing(p *path) *record.Rejection {
	switch {
	case k.whole == none && p.option == "key":
		return record.Reject(record.BadKey, "the record has no key; set key to the path of a field or a header that names the series")
	case k.whole == none:
		return record.Reject(record.MissingField, "%s finds nothing; the record has no key", p)
	case k.fault != nil:
		return k.fault
	}
	return record.Reject(record.MissingField, "%s finds nothing; %s", p, k.doc.whatIsThere(k.doc.top, p))
}

// flatten returns a scalar node for what is at a place: itself, or its compact JSON. So a row's key is
// {"id":9001} whichever converter wrote it.
func (d *document) flatten(at place) int32 {
	if !d.is(at.node, kindObject) && !d.is(at.node, kindArray) {
		return at.node
	}
	for n := at.node; n < d.after(at.node); n++ {
		d.scalar(n) // spelling a number writes to d.extra too, so it goes first
	}
	return d.add(span{}, kindText, d.extend(d.appendCompact(d.extra, at.node, len(d.extra)+record.MaxKeyBytes)))
}

// appendCompact gives up once out is longer than limit.
func (d *document) appendCompact(out []byte, n int32, limit int) []byte {
	k, text := d.scalar(n)
	switch k {
	case kindNull:
		return append(out, "null"...)
	case kindText, kindBytes:
		return appendQuoted(out, text)
	case kindBool, kindNumber:
		if number, ok := appendCanonical(out, text); ok {
			return number
		}
		return append(out, text...)
	}
	brackets := "[]"
	if k == kindObject {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for child := n + 1; child < d.after(n) && len(out) <= limit; child = d.after(child) {
		if child > n+1 {
			out = append(out, ',')
		}
		if k == kindObject {
			out = append(appendQuoted(out, d.bytes(d.nodes[child].name)), ':')
		}
		out = d.appendCompact(out, child, limit)
	}
	return append(out, brackets[1])
}
