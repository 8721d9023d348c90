package decode

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"sigmawatch/internal/record"
)

// parseValue reads a record of a schema_file. Bare Avro can begin with any bytes, so what looks
// like a prefix is one only if the rest then fits the schema exactly.
func (t *avroType) parseValue(d *document, rec *record.Record) *record.Rejection {
	const singleObjectMark, singleObjectBytes = "\xc3\x01", 10
	first, second := rec.Value, []byte(nil)
	f, framed := unframe(rec, valueSchemaHeader, rec.Value)
	switch {
	case framed && f.isLikely():
		first, second = f.body, rec.Value
	case framed:
		second = f.body
	case len(first) >= singleObjectBytes && bytes.HasPrefix(first, []byte(singleObjectMark)):
		second = first[singleObjectBytes:]
	}
	rejection := t.parse(d, first)
	if rejection != nil && second != nil && t.parse(d, second) == nil {
		return nil
	}
	return rejection
}

func (t *avroType) parseFramed(d *document, f frame) *record.Rejection { return t.parse(d, f.body) }

// parse walks the bytes itself: the library would build a map per record, and believe a claimed length.
func (t *avroType) parse(d *document, data []byte) *record.Rejection {
	d.reset(data)
	r := avroReader{doc: d, data: data}
	r.value(t, span{}, 0)
	if r.next < len(data) {
		r.fail("more bytes than the schema has fields")
	}
	return r.rejection
}

// avroReader reads zeros once it has failed, so that only loops need to check.
type avroReader struct {
	doc       *document
	data      []byte
	next      int
	rejection *record.Rejection
}

func (r *avroReader) fail(what string) {
	if r.rejection == nil {
		r.rejection = record.Reject(record.Malformed, "not Avro of this schema: %s, at byte %d", what, r.next)
	}
	r.next = len(r.data)
}

func (r *avroReader) long() int64 {
	n, size := binary.Varint(r.data[r.next:])
	if size <= 0 {
		r.fail("a number is cut short or too long")
		return 0
	}
	r.next += size
	return n
}

func (r *avroReader) take(length int64) span {
	if length < 0 || length > int64(len(r.data)-r.next) {
		r.fail(fmt.Sprintf("%d bytes are claimed, and %d are left", length, len(r.data)-r.next))
		return span{}
	}
	r.next += int(length)
	return span{uint32(r.next - int(length)), uint32(r.next)}
}

func (r *avroReader) littleEndian(size int64) uint64 {
	var padded [8]byte
	copy(padded[:], r.doc.bytes(r.take(size)))
	return binary.LittleEndian.Uint64(padded[:])
}

// choice reads which of so many branches or symbols was written.
func (r *avroReader) choice(among int) (int64, bool) {
	n := r.long()
	if n < 0 || n >= int64(among) {
		r.fail(fmt.Sprintf("choice %d among %d", n, among))
	}
	return n, r.rejection == nil
}

// more reports whether it is worth reading on at this depth.
func (r *avroReader) more(depth int) bool {
	if r.rejection == nil {
		r.rejection = r.doc.overLimit(depth)
	}
	return r.rejection == nil
}

func (r *avroReader) value(t *avroType, name span, depth int) {
	d := r.doc
	switch t.base {
	case avroNull:
		d.add(name, kindNull, span{})
	case avroBoolean:
		truth := r.littleEndian(1)
		if d.addBool(name, truth == 1); truth > 1 {
			r.fail("a boolean is neither 0 nor 1")
		}
	case avroLong:
		n := d.addBits(name, kindInt, uint64(r.long()))
		d.nodes[n].unit = t.unit
	case avroFloat:
		d.addBits(name, kindFloat32, r.littleEndian(4))
	case avroDouble:
		d.addBits(name, kindFloat64, r.littleEndian(8))
	case avroString:
		d.add(name, kindText, r.take(r.long()))
	case avroBytes:
		r.bytes(t, name, r.take(r.long()))
	case avroFixed:
		r.bytes(t, name, r.take(int64(t.size)))
	case avroEnum:
		if i, ok := r.choice(len(t.names)); ok {
			d.add(name, kindText, d.keepString(t.names[i]))
		}
	case avroUnion:
		if i, ok := r.choice(len(t.children)); ok {
			r.value(t.children[i], name, depth)
		}
	case avroRecord:
		r.record(t, name, depth+1)
	case avroArray, avroMap:
		r.collection(t, name, depth+1)
	}
}

func (r *avroReader) bytes(t *avroType, name, content span) {
	d := r.doc
	switch b := d.bytes(content); {
	case t.isDecimal:
		n := d.add(name, kindDecimal, content)
		d.nodes[n].scale = t.scale
	case t.isUUID && len(b) == 16:
		d.add(name, kindText, d.extend(fmt.Appendf(d.extra, "%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])))
	default:
		d.add(name, kindBytes, content)
	}
}

func (r *avroReader) record(t *avroType, name span, depth int) {
	d := r.doc
	object := d.add(name, kindObject, span{})
	for i := 0; r.more(depth) && i < len(t.children); i++ {
		r.value(t.children[i], d.keepString(t.names[i]), depth)
	}
	d.close(object)
}

func (r *avroReader) collection(t *avroType, name span, depth int) {
	k := kindArray
	if t.base == avroMap {
		k = kindObject
	}
	container := r.doc.add(name, k, span{})
	for count := r.blockCount(); r.more(depth) && count > 0; count = r.blockCount() {
		for ; count > 0 && r.more(depth); count-- {
			var key span
			if t.base == avroMap {
				key = r.take(r.long())
			}
			r.value(t.children[0], key, depth)
		}
	}
	r.doc.close(container)
}

func (r *avroReader) blockCount() int64 {
	count := r.long()
	if count > maxValues || count < -maxValues {
		if r.rejection == nil {
			r.rejection = record.Reject(record.TooLarge, "claims more than %d values", maxValues)
		}
		return 0
	}
	if count < 0 {
		r.long() // the block's size in bytes
	}
	return max(count, -count)
}
