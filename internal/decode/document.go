package decode

import (
	"math"
	"strconv"

	"sigmawatch/internal/record"
)

// Limits that keep a small record from costing much memory or time: an Avro array of nulls takes
// no bytes at all, and `each` multiplies the cost of a `$.` path.
const (
	maxValues = 1 << 20  // in one record, containers included
	maxWork   = 64 << 20 // bytes copied or read, and members looked at, for one record
)

// kind is what a node holds.
type kind uint8

const (
	kindNull kind = iota
	kindBool
	kindNumber // as text
	kindText
	kindBytes
	kindObject
	kindArray
	// Numbers of the binary formats, which become kindNumber only if a path leads to them.
	kindInt
	kindUint
	kindFloat32
	kindFloat64
	kindDecimal // big-endian two's complement, and a scale
)

// span locates bytes: in the document's source, or, past its end, in its extra bytes.
type span struct{ start, end uint32 }

// node is one value. The members or elements of a container follow it.
type node struct {
	name  span
	text  span  // or the 64 bits of a binary number
	size  int32 // how many nodes it takes, itself included
	kind  kind
	unit  unit  // set when a schema says that it is a time
	scale int16 // of a kindDecimal
}

// document is a record's value or key, flattened into one slice that is reused from record to record.
// Every format is read into it, so that paths, keys, numbers and times work alike in all.
type document struct {
	source   []byte
	extra    []byte // what is not in source as it stands: unescaped strings, names from a schema
	nodes    []node
	top      place           // where paths start: node 0, or the payload of a Connect envelope
	embedded map[int32]int32 // from a string to the JSON in it, once a path has gone there
	work     int
}

// none stands for no node.
const none int32 = -1

// place is a node, and the node of the Connect schema that describes it.
type place struct{ node, schema int32 }

func (d *document) reset(source []byte) {
	const keptNodes, keptBytes = 1 << 14, 1 << 18 // one huge record must not pin its memory
	if cap(d.nodes) > keptNodes || cap(d.extra) > keptBytes {
		d.nodes, d.extra = nil, nil
	}
	if len(d.embedded) > 0 {
		clear(d.embedded)
	}
	d.source, d.extra, d.nodes = source, d.extra[:0], d.nodes[:0]
	d.top, d.work = place{0, none}, 0
}

func (d *document) bytes(s span) []byte {
	n := uint32(len(d.source))
	if s.start < n {
		return d.source[s.start:s.end]
	}
	return d.extra[s.start-n : s.end-n]
}

// extend takes over d.extra with bytes appended to it, and returns their span.
func (d *document) extend(extra []byte) span {
	s := span{uint32(len(d.source) + len(d.extra)), uint32(len(d.source) + len(extra))}
	d.work += len(extra) - len(d.extra)
	d.extra = extra
	return s
}

func (d *document) keep(text []byte) span       { return d.extend(append(d.extra, text...)) }
func (d *document) keepString(text string) span { return d.extend(append(d.extra, text...)) }

func (d *document) add(name span, k kind, text span) int32 {
	d.nodes = append(d.nodes, node{})
	last := len(d.nodes) - 1
	n := &d.nodes[last] // filled in place: copying a node just built stalls the processor
	n.name, n.text, n.size, n.kind = name, text, 1, k
	return int32(last)
}

func (d *document) addBits(name span, k kind, bits uint64) int32 {
	return d.add(name, k, bitsSpan(bits))
}

func bitsSpan(bits uint64) span { return span{uint32(bits >> 32), uint32(bits)} }

func (d *document) addBool(name span, truth bool) int32 {
	return d.add(name, kindBool, d.keepString(strconv.FormatBool(truth)))
}

func (n *node) bits() uint64 { return uint64(n.text.start)<<32 | uint64(n.text.end) }

// close ends a container: it holds all nodes added since.
func (d *document) close(container int32) { d.nodes[container].size = int32(len(d.nodes)) - container }

// after is the node that follows n and all that n holds.
func (d *document) after(n int32) int32 { return n + d.nodes[n].size }

// member finds a member by name. Of two with one name the last counts, as in most JSON libraries.
func (d *document) member(object int32, name string) int32 {
	found := none
	if object == none {
		return found
	}
	nodes, looked := d.nodes[:d.after(object)], 0
	for i := int(object) + 1; i < len(nodes); looked++ {
		n := &nodes[i]
		if int(n.name.end-n.name.start) == len(name) && string(d.bytes(n.name)) == name {
			found = int32(i)
		}
		i += int(n.size)
	}
	d.work += looked
	return found
}

func (d *document) element(array int32, index int) int32 {
	for i := array + 1; index >= 0 && i < d.after(array); i = d.after(i) {
		if index == 0 {
			return i
		}
		index--
		d.work++
	}
	return none
}

func (d *document) count(container int32) int {
	n := 0
	for i := container + 1; i < d.after(container); i = d.after(i) {
		n++
	}
	return n
}

// is reports whether there is a node n, of kind k.
func (d *document) is(n int32, k kind) bool { return n != none && d.nodes[n].kind == k }

// textOf is the text of a string member, or nil.
func (d *document) textOf(object int32, name string) []byte {
	if n := d.member(object, name); d.is(n, kindText) {
		return d.bytes(d.nodes[n].text)
	}
	return nil
}

// scalar is the kind and the text of node n, with every number as text. No node is null.
func (d *document) scalar(n int32) (kind, []byte) {
	if n == none {
		return kindNull, nil
	}
	at := &d.nodes[n]
	if at.kind >= kindInt {
		d.spell(at)
	}
	text := d.bytes(at.text)
	d.work += len(text)
	return at.kind, text
}

// spell turns a binary number into text that loses nothing.
func (d *document) spell(n *node) {
	text := d.extra
	switch n.kind {
	case kindInt:
		text = strconv.AppendInt(text, int64(n.bits()), 10)
	case kindUint:
		text = strconv.AppendUint(text, n.bits(), 10)
	case kindFloat32: // 21.7, as its producer would print it, not 21.700000762939453
		text = strconv.AppendFloat(text, float64(math.Float32frombits(uint32(n.bits()))), 'g', -1, 32)
	case kindFloat64:
		text = strconv.AppendFloat(text, math.Float64frombits(n.bits()), 'g', -1, 64)
	default:
		var ok bool
		if text, ok = appendUnscaled(text, d.bytes(n.text), int(n.scale)); !ok {
			n.kind = kindBytes
			return
		}
	}
	n.kind, n.text = kindNumber, d.extend(text)
}

// overLimit says which limit the document has passed on reaching this depth, if any.
func (d *document) overLimit(depth int) *record.Rejection {
	switch {
	case depth > record.MaxDepth:
		return record.Reject(record.TooLarge, "nested more than %d deep", record.MaxDepth)
	case len(d.nodes) > maxValues:
		return record.Reject(record.TooLarge, "holds more than %d values", maxValues)
	case d.work > maxWork:
		return record.Reject(record.TooLarge, "expands to more than %d MiB", maxWork>>20)
	}
	return nil
}
