package decode

import (
	"bytes"
	"math"

	"sigmawatch/internal/record"
)

// adaptToSenML makes SenML's short labels mean the values with their base applied.
func adaptToSenML(p *path) {
	long := map[string]string{"v": "value", "t": "time", "u": "unit", "s": "sum"}
	if len(p.steps) == 1 && long[p.steps[0].name] != "" {
		p.steps[0].name = long[p.steps[0].name]
	}
}

// senmlBase holds the nodes of the base fields that are in force, or none.
type senmlBase struct{ name, time, unit, value, sum int32 }

// readSenML reads a pack of RFC 8428, or a lone entry.
func (d *Decoder) readSenML() {
	doc := &d.value
	pack := doc.container(doc.top).node
	first := pack
	if doc.is(pack, kindArray) {
		first++
	}
	base := senmlBase{none, none, none, none, none}
	for entry := first; entry < doc.after(pack) && !d.exhausted(); entry = doc.after(entry) {
		// A bad entry may hold base fields that those after it need, so it ends the pack.
		if rejection := base.update(doc, entry); rejection != nil {
			d.reject(rejection)
			return
		}
		resolved := int32(len(doc.nodes))
		d.readSenMLEntry(entry, &base)
		doc.nodes = doc.nodes[:resolved]
		clear(doc.embedded)
	}
}

func (b *senmlBase) update(d *document, entry int32) *record.Rejection {
	if !d.is(entry, kindObject) {
		return record.Reject(record.Malformed, "not SenML: an entry is %s", show(d.scalar(entry)))
	}
	for n := entry + 1; n < d.after(entry); n = d.after(n) {
		want, label := kindNumber, d.bytes(d.nodes[n].name)
		switch string(label) {
		case "bn":
			b.name, want = n, kindText
		case "bu":
			b.unit, want = n, kindText
		case "bt":
			b.time = n
		case "bv":
			b.value = n
		case "bs":
			b.sum = n
		default:
			if bytes.HasSuffix(label, []byte("_")) {
				return record.Reject(record.Malformed, "SenML forbids reading a pack without understanding its field %s", quote(label))
			}
			continue
		}
		if k := d.nodes[n].kind; k != want && k != kindText {
			return record.Reject(record.Malformed, "not SenML: %s is %s", label, show(d.scalar(n)))
		}
	}
	return nil
}

// readSenMLEntry adds a copy of the entry that also has name, unit, value, sum and time, and reads that.
func (d *Decoder) readSenMLEntry(entry int32, base *senmlBase) {
	doc := &d.value
	resolved := doc.add(span{}, kindObject, span{})
	doc.nodes = append(doc.nodes, doc.nodes[entry+1:doc.after(entry)]...)
	_, baseName := doc.scalar(base.name)
	_, name := doc.scalar(doc.member(entry, "n"))
	doc.add(doc.keepString("name"), kindText, doc.extend(append(append(doc.extra, baseName...), name...)))
	doc.addCopy("bn", base.name)
	doc.addCopy("unit", base.unit)
	doc.addCopy("unit", doc.member(entry, "u"))
	doc.addSum("value", base.value, doc.member(entry, "v"))
	doc.addSum("sum", base.sum, doc.member(entry, "s"))
	slot := doc.add(doc.keepString("time"), kindNull, span{})
	doc.close(resolved)

	at := place{resolved, none}
	if _, n := d.locate(d.rule.value, at); n == none && isSenMLValue(d.rule.value) && doc.isSenML(entry) &&
		(!d.rule.counts || !doc.hasAny(entry, "vs", "vb", "vd", "vlo", "s")) {
		return // it has a value of another kind, or only base fields
	}
	if !d.passes(d.rule.onElement, at) {
		return
	}
	time, rejection := d.senmlTime(base.time, doc.member(entry, "t"))
	if rejection != nil {
		d.reject(rejection)
		return
	}
	if time != record.NoTime {
		doc.nodes[slot] = node{name: doc.nodes[slot].name, text: bitsSpan(uint64(time)), size: 1, kind: kindInt, unit: unitNano}
	}
	d.readElement(at)
}

// isSenMLValue reports whether p is one of the values that an entry is free not to have.
func isSenMLValue(p *path) bool {
	return len(p.steps) == 1 && (p.steps[0].name == "value" || p.steps[0].name == "sum" || p.steps[0].name == "vs")
}

// isSenML reports whether an entry has any label that gives it a purpose.
func (d *document) isSenML(entry int32) bool {
	return d.hasAny(entry, "v", "vs", "vb", "vd", "vlo", "s", "bn", "bt", "bu", "bv", "bs", "bver")
}

func (d *document) hasAny(entry int32, labels ...string) bool {
	for _, label := range labels {
		if d.member(entry, label) != none {
			return true
		}
	}
	return false
}

func (d *document) addCopy(name string, n int32) {
	if n != none {
		d.add(d.keepString(name), d.nodes[n].kind, d.nodes[n].text)
	}
}

// addSum adds base plus own, if there is an own. What is no number is left for the rule to reject.
func (d *document) addSum(name string, base, own int32) {
	if base == none || own == none {
		d.addCopy(name, own)
		return
	}
	sum := 0.0
	for _, n := range [...]int32{own, base} {
		_, text := d.scalar(n)
		x, err := parseFloat(text)
		if err != nil {
			d.addCopy(name, n)
			return
		}
		sum += x
	}
	d.addBits(d.keepString(name), kindFloat64, math.Float64bits(sum))
}

// senmlTime adds bt and t. A sum below 2^28 seconds counts from now, which is when the record was written.
func (d *Decoder) senmlTime(base, own int32) (int64, *record.Rejection) {
	const relativeBelow = 1 << 28 * 1e9
	times := d.rule.times
	var sum int64
	for _, n := range [...]int32{base, own} {
		if n == none {
			continue
		}
		_, text := d.value.scalar(n)
		nanos, rejection := times.epoch(text, max(times.unit, unitSecond))
		if rejection != nil {
			return 0, rejection
		}
		if sum = addTimes(sum, nanos); sum == record.NoTime {
			return 0, outOfRange(text)
		}
	}
	if sum >= relativeBelow {
		return sum, nil
	}
	return addTimes(sum, d.rec.Time), nil
}

// addTimes is NoTime if b is, or if the sum does not fit.
func addTimes(a, b int64) int64 {
	if sum := a + b; b != record.NoTime && (sum > a) == (b > 0) {
		return sum
	}
	return record.NoTime
}
