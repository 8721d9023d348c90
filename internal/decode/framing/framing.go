// Package framing finds the id of the schema with which a key or a value was written.
package framing

import (
	"encoding/binary"
	"slices"

	"sigmawatch/internal/decode/registry"
	"sigmawatch/internal/record"
)

// The headers in which Confluent's serializers can put the prefix, leaving the bytes bare.
const (
	ValueSchemaHeader = "__value_schema_id"
	KeySchemaHeader   = "__key_schema_id"
)

const prefixBytes = 5 // a zero, and the schema's number

// Frame is a key or a value in the Confluent wire format.
type Frame struct {
	ID       registry.ID
	Body     []byte
	InHeader bool
	Indexes  []byte // what follows the id in a header; after a prefix, Protobuf's message indexes begin the body
}

// Unframe finds the schema id in the named header, or else in front of the data.
func Unframe(rec *record.Record, header string, data []byte) (Frame, bool) {
	if id, rest, ok := CutSchemaID(LastHeader(rec, header)); ok {
		return Frame{ID: id, Body: data, InHeader: true, Indexes: rest}, true
	}
	id, rest, ok := CutSchemaID(data)
	return Frame{ID: id, Body: rest}, ok
}

// CutSchemaID takes Confluent's prefix off data.
func CutSchemaID(data []byte) (id registry.ID, rest []byte, ok bool) {
	switch {
	case len(data) >= prefixBytes && data[0] == 0:
		return registry.ID{Number: binary.BigEndian.Uint32(data[1:])}, data[prefixBytes:], true
	case len(data) > len(id.GUID) && data[0] == 1:
		return registry.ID{GUID: [16]byte(data[1:])}, data[1+len(id.GUID):], true
	}
	return id, nil, false
}

// IsLikely tells a real frame from bytes that merely begin alike, such as a big-endian integer:
// registries number their schemas from 1, and stay far below 2^24.
func (f *Frame) IsLikely() bool { return f.InHeader || f.ID.Number > 0 && f.ID.Number < 1<<24 }

// LastHeader is the value of the last header of that name, or nil.
func LastHeader(rec *record.Record, name string) []byte {
	for _, header := range slices.Backward(rec.Headers) {
		if string(header.Name) == name {
			return header.Value
		}
	}
	return nil
}
