package decode

import (
	"encoding/base64"
	"math"
	"strconv"
)

// openEnvelope makes paths start at the payload if the document is Kafka Connect's {"schema", "payload"}.
func (d *document) openEnvelope() {
	if len(d.nodes) < 3 || d.nodes[0].kind != kindObject {
		return
	}
	if first := d.bytes(d.nodes[1].name); string(first) != "schema" && string(first) != "payload" {
		return
	}
	schema, payload := d.member(0, "schema"), d.member(0, "payload")
	if payload != none && d.count(0) == 2 && (d.is(schema, kindNull) || d.textOf(schema, "type") != nil) {
		d.top = d.describe(payload, schema)
	}
}

func (d *document) inEnvelope() bool { return d.top.node != 0 }

// schemaOf finds the Connect schema of a member or an element, from that of its container.
func (d *document) schemaOf(container, child int32) int32 {
	switch string(d.textOf(container, "type")) {
	case "array":
		return d.member(container, "items")
	case "map":
		return d.member(container, "values")
	}
	fields := d.member(container, "fields")
	if fields == none {
		return none
	}
	name := d.bytes(d.nodes[child].name)
	for field := fields + 1; field < d.after(fields); field = d.after(field) {
		if d.work++; string(d.textOf(field, "field")) == string(name) {
			return field
		}
	}
	return none
}

// describe gives node n the logical type that its Connect schema names.
func (d *document) describe(n, schema int32) place {
	switch name := d.textOf(schema, "name"); string(name) {
	case connectDecimal:
		_, scale := d.scalar(d.member(d.member(schema, "parameters"), "scale"))
		d.makeDecimal(n, scale)
	case "io.debezium.data.VariableScaleDecimal":
		if value, scale, ok := d.scaledDecimal(n); ok {
			d.adoptDecimal(n, value, scale)
		}
	default:
		d.nodes[n].unit = connectUnit(string(name))
	}
	return place{n, schema}
}

const connectDecimal = "org.apache.kafka.connect.data.Decimal"

func connectUnit(name string) unit {
	switch name {
	case "org.apache.kafka.connect.data.Timestamp":
		return unitMilli
	case "io.debezium.time.Timestamp":
		return unitMilli | unitLocal
	case "io.debezium.time.MicroTimestamp":
		return unitMicro | unitLocal
	case "io.debezium.time.NanoTimestamp":
		return unitNano | unitLocal
	case "org.apache.kafka.connect.data.Date", "io.debezium.time.Date":
		return unitDay | unitLocal
	}
	return unitUnknown
}

// makeDecimal reads the base64 string or the bytes at n as an unscaled integer, and reports whether it could.
func (d *document) makeDecimal(n int32, scaleText []byte) bool {
	at := &d.nodes[n]
	if at.kind != kindText && at.kind != kindBytes {
		return false
	}
	scale, err := strconv.Atoi(string(scaleText))
	ok := err == nil && scale >= math.MinInt16 && scale <= math.MaxInt16
	if ok && at.kind == kindText {
		var extra []byte
		if extra, err = base64.StdEncoding.AppendDecode(d.extra, d.bytes(at.text)); err == nil {
			at.text = d.extend(extra)
		}
	}
	if !ok || err != nil {
		at.kind = kindBytes // and so never taken for a number in a string
		return false
	}
	at.kind, at.scale = kindDecimal, int16(scale)
	return true
}

// scaledDecimal recognises {scale, value}: Debezium's VariableScaleDecimal, or, with a precision, Confluent's Decimal.
func (d *document) scaledDecimal(object int32) (value int32, scale []byte, ok bool) {
	if !d.is(object, kindObject) {
		return none, nil, false
	}
	value = d.member(object, "value")
	scaleKind, scale := d.scalar(d.member(object, "scale"))
	members := 2
	if d.member(object, "precision") != none {
		members++
	}
	return value, scale, scaleKind == kindNumber && d.count(object) == members && (d.is(value, kindText) || d.is(value, kindBytes))
}

// adoptDecimal makes a scaledDecimal stand for its number. Paths can still go into it.
func (d *document) adoptDecimal(object, value int32, scale []byte) {
	n := &d.nodes[object]
	n.kind, n.text = d.nodes[value].kind, d.nodes[value].text
	d.makeDecimal(object, scale)
}

// isDeletion reports whether the document is a Debezium change without a new row: a delete, a truncation or a message.
func (d *document) isDeletion() bool {
	switch string(d.textOf(d.top.node, "op")) {
	case "d", "t", "m":
		return d.member(d.top.node, "source") != none || d.member(d.top.node, "before") != none
	}
	_, deleted := d.scalar(d.member(d.top.node, "__deleted"))
	return string(deleted) == "true"
}
