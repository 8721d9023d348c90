package decode

import (
	"bytes"
	"encoding/base64"

	"sigmawatch/internal/record"
)

// parseJSONLines fills the document from objects that follow one another, as if they stood in an array.
func (d *document) parseJSONLines(source []byte) *record.Rejection {
	d.reset(source)
	p := jsonParser{doc: d, text: source}
	array := d.add(span{}, kindArray, span{})
	for i := skipSpace(source, 0); i < len(source); i = skipSpace(source, i) {
		if source[i] != '{' {
			p.fail(i, "an object")
			return p.rejection
		}
		if i = p.value(i, span{}, 1); i == failed {
			return p.rejection
		}
		if rejection := d.overLimit(1); rejection != nil {
			return rejection
		}
	}
	d.close(array)
	return nil
}

// enter returns the object or array that a string or bytes hold as JSON, as a jsonb column does, or none.
func (d *document) enter(holder int32) int32 {
	if inner, known := d.embedded[holder]; known {
		return inner
	}
	inner, text := int32(len(d.nodes)), d.nodes[holder].text
	switch content := bytes.TrimSpace(d.bytes(text)); at(content, 0) {
	case '{', '[':
	case 'e', 'W': // those two in base64, as Kafka Connect writes the bytes of an MQTT message
		if extra, err := base64.StdEncoding.AppendDecode(d.extra, content); err == nil {
			text = d.extend(extra)
		}
	default:
		return none
	}
	if d.appendJSON(text) != nil || !d.is(inner, kindObject) && !d.is(inner, kindArray) {
		d.nodes, inner = d.nodes[:inner], none
	}
	if d.embedded == nil {
		d.embedded = map[int32]int32{}
	}
	d.embedded[holder] = inner
	return inner
}
