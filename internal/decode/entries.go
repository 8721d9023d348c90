package decode

import (
	"bytes"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"sigmawatch/internal/decode/document"
	"sigmawatch/internal/decode/influx"
	"sigmawatch/internal/decode/senml"
	"sigmawatch/internal/decode/times"
	"sigmawatch/internal/record"
)

// readInflux reads each line as a document of its own.
func (d *Decoder) readInflux() {
	doc := &d.value
	lines := lineprotocol.NewDecoderWithBytes(bytes.TrimPrefix(d.rec.Value, []byte(document.ByteOrderMark)))
	var unmatched *record.Rejection
	for work := 0; !d.exhausted() && lines.Next(); work = doc.Work {
		doc.Reset(nil)
		doc.Work = work
		earlier := d.rejection
		if err := influx.ParseLine(doc, lines, d.rule.usesSeries); err != nil {
			d.reject(record.Reject(record.Malformed, "not line protocol: %.200q", err))
		} else if rejection := doc.OverLimit(0); rejection != nil {
			d.reject(rejection)
		} else if _, n := d.locate(d.rule.value, doc.Top); n != document.None || d.rule.counts {
			d.readElement(doc.Top)
		} else if unmatched == nil && earlier == nil {
			// One measurement's fields are often spread over lines, so this is a fault only if no line has the field.
			d.readElement(doc.Top)
			unmatched, d.rejection = d.rejection, nil
		}
	}
	if len(d.readings) == 0 {
		d.reject(unmatched)
	}
}

// readSenML reads a pack of RFC 8428, or a lone entry.
func (d *Decoder) readSenML() {
	doc := &d.value
	pack := doc.Container(doc.Top).Node
	first := pack
	if doc.Is(pack, document.Array) {
		first++
	}
	base := senml.NewBase()
	for entry := first; entry < doc.After(pack) && !d.exhausted(); entry = doc.After(entry) {
		// A bad entry may hold base fields that those after it need, so it ends the pack.
		if rejection := base.Update(doc, entry); rejection != nil {
			d.reject(rejection)
			return
		}
		resolved := int32(len(doc.Nodes))
		d.readSenMLEntry(entry, &base)
		doc.Nodes = doc.Nodes[:resolved]
		clear(doc.Embedded)
	}
}

func (d *Decoder) readSenMLEntry(entry int32, base *senml.Base) {
	doc := &d.value
	resolved, slot := base.Resolve(doc, entry)
	at := document.Place{Node: resolved, Schema: document.None}
	if _, n := d.locate(d.rule.value, at); n == document.None && senml.IsValue(d.rule.value) && senml.IsEntry(doc, entry) &&
		(!d.rule.counts || !senml.HasAny(doc, entry, "vs", "vb", "vd", "vlo", "s")) {
		return // it has a value of another kind, or only base fields
	}
	if !d.passes(d.rule.onElement, at) {
		return
	}
	time, rejection := base.TimeOf(doc, entry, d.rule.times, d.rec.Time)
	if rejection != nil {
		d.reject(rejection)
		return
	}
	if time != record.NoTime {
		doc.Nodes[slot] = document.Node{Name: doc.Nodes[slot].Name, Text: document.BitsSpan(uint64(time)), Size: 1, Kind: document.Int, Unit: times.Nano}
	}
	d.readElement(at)
}
