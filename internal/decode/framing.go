package decode

import (
	"encoding/binary"

	"sigmawatch/internal/record"
	"sigmawatch/internal/registry"
)

// The headers in which Confluent's serializers can put the prefix, leaving the bytes bare.
const (
	valueSchemaHeader = "__value_schema_id"
	keySchemaHeader   = "__key_schema_id"
)

const prefixBytes = 5 // a zero, and the schema's number

// frame is a key or a value in the Confluent wire format.
type frame struct {
	id       registry.ID
	body     []byte
	inHeader bool
	indexes  []byte // what follows the id in a header; after a prefix, Protobuf's message indexes begin the body
}

// unframe finds the schema id in the named header, or else in front of the data.
func unframe(rec *record.Record, header string, data []byte) (frame, bool) {
	if id, rest, ok := cutSchemaID(lastHeader(rec, header)); ok {
		return frame{id: id, body: data, inHeader: true, indexes: rest}, true
	}
	id, rest, ok := cutSchemaID(data)
	return frame{id: id, body: rest}, ok
}

func cutSchemaID(data []byte) (id registry.ID, rest []byte, ok bool) {
	switch {
	case len(data) >= prefixBytes && data[0] == 0:
		return registry.ID{Number: binary.BigEndian.Uint32(data[1:])}, data[prefixBytes:], true
	case len(data) > len(id.GUID) && data[0] == 1:
		return registry.ID{GUID: [16]byte(data[1:])}, data[1+len(id.GUID):], true
	}
	return id, nil, false
}

// isLikely tells a real frame from bytes that merely begin alike, such as a big-endian integer:
// registries number their schemas from 1, and stay far below 2^24.
func (f *frame) isLikely() bool { return f.inHeader || f.id.Number > 0 && f.id.Number < 1<<24 }

// parseFramedJSON is parseJSON, past the prefix of JSON Schema's serializer if there is one.
func (d *document) parseFramedJSON(value []byte) *record.Rejection {
	if at(value, 0) > 1 {
		return d.parseJSON(value)
	}
	id, body, framed := cutSchemaID(value)
	if !framed {
		return d.parseJSON(value)
	}
	rejection := d.parseJSON(body)
	if rejection != nil && at(body, 0) != '{' {
		rejection.Detail += "; it seems to be written with schema " + id.String() + " of a registry: try format: avro or protobuf"
	}
	return rejection
}
