package decode

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func wireType(k protoreflect.Kind) protowire.Type {
	switch k {
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind, 0:
		return protowire.BytesType
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	default:
		return protowire.VarintType
	}
}

// wireBits is a number as it was written. No bytes make a zero.
func wireBits(wire protowire.Type, content []byte) uint64 {
	if wire == protowire.VarintType {
		bits, _ := binary.Uvarint(content)
		return bits
	}
	var padded [8]byte
	copy(padded[:], content)
	return binary.LittleEndian.Uint64(padded[:])
}

func (d *document) addWireNumber(field protoreflect.FieldDescriptor, name span, bits uint64) {
	switch field.Kind() {
	case protoreflect.BoolKind:
		d.addBool(name, bits != 0)
	case protoreflect.EnumKind:
		d.addEnum(field.Enum(), name, protoreflect.EnumNumber(bits))
	case protoreflect.FloatKind:
		d.addBits(name, kindFloat32, bits)
	case protoreflect.DoubleKind:
		d.addBits(name, kindFloat64, bits)
	case protoreflect.Int32Kind, protoreflect.Sfixed32Kind:
		d.addBits(name, kindInt, uint64(int32(bits)))
	case protoreflect.Sint32Kind:
		d.addBits(name, kindInt, uint64(protowire.DecodeZigZag(bits&math.MaxUint32)))
	case protoreflect.Sint64Kind:
		d.addBits(name, kindInt, uint64(protowire.DecodeZigZag(bits)))
	case protoreflect.Uint32Kind:
		d.addBits(name, kindUint, bits&math.MaxUint32)
	case protoreflect.Int64Kind, protoreflect.Sfixed64Kind:
		d.addBits(name, kindInt, bits)
	default:
		d.addBits(name, kindUint, bits)
	}
}

func (d *document) addEnum(enum protoreflect.EnumDescriptor, name span, number protoreflect.EnumNumber) {
	switch symbol := enum.Values().ByNumber(number); {
	case enum.FullName() == "google.protobuf.NullValue":
		d.add(name, kindNull, span{})
	case symbol != nil:
		d.add(name, kindText, d.keepString(string(symbol.Name())))
	default:
		d.addBits(name, kindInt, uint64(number))
	}
}

// addDefault adds the value that proto2's [default = …] gives an absent field.
func (d *document) addDefault(field protoreflect.FieldDescriptor, name span) {
	switch value := field.Default(); field.Kind() {
	case protoreflect.BoolKind:
		d.addBool(name, value.Bool())
	case protoreflect.EnumKind:
		d.addEnum(field.Enum(), name, value.Enum())
	case protoreflect.StringKind:
		d.add(name, kindText, d.keepString(value.String()))
	case protoreflect.BytesKind:
		d.add(name, kindBytes, d.keep(value.Bytes()))
	default:
		d.add(name, kindNumber, d.keepString(value.String()))
	}
}

// simplifyWellKnown makes the message just read stand for the one value that it means. Paths can still go
// into it, except into a Struct's or a Value's workings.
func (d *document) simplifyWellKnown(message protoreflect.FullName, object int32) {
	n, first := &d.nodes[object], object+1
	number := func(name string) int64 {
		if member := d.member(object, name); d.is(member, kindInt) {
			return int64(d.nodes[member].bits())
		}
		return 0
	}
	if n.size == 1 {
		return
	}
	switch message {
	case "google.protobuf.Timestamp":
		n.kind, n.unit, n.text = kindNumber, unitSecond, d.extend(appendWithNanos(d.extra, number("seconds"), number("nanos")))
	case "google.protobuf.Duration":
		n.kind, n.text = kindNumber, d.extend(appendWithNanos(d.extra, number("seconds"), number("nanos")))
	case "google.type.Money":
		n.kind, n.text = kindNumber, d.extend(appendWithNanos(d.extra, number("units"), number("nanos")))
	case "google.type.Date":
		n.kind, n.text = kindText, d.extend(fmt.Appendf(d.extra, "%04d-%02d-%02d", number("year"), number("month"), number("day")))
	case "confluent.type.Decimal":
		if value, scale, ok := d.scaledDecimal(object); ok {
			d.adoptDecimal(object, value, scale)
		}
	case "google.protobuf.DoubleValue", "google.protobuf.FloatValue", "google.protobuf.Int64Value", "google.protobuf.UInt64Value",
		"google.protobuf.Int32Value", "google.protobuf.UInt32Value", "google.protobuf.BoolValue", "google.protobuf.StringValue",
		"google.protobuf.BytesValue", "google.type.Decimal":
		n.kind, n.text = d.nodes[first].kind, d.nodes[first].text
	case "google.protobuf.Struct", "google.protobuf.ListValue", "google.protobuf.Value":
		d.collapse(object)
	}
}

// collapse replaces the last object of the document by its first member that is not null.
func (d *document) collapse(object int32) {
	member := object + 1
	for d.is(member, kindNull) && d.after(member) < d.after(object) {
		member = d.after(member)
	}
	d.nodes[member].name = d.nodes[object].name
	d.work += int(d.nodes[member].size)
	d.nodes = append(d.nodes[:object], d.nodes[member:d.after(member)]...)
}

// appendWithNanos writes whole + nanos/10^9 exactly.
func appendWithNanos(out []byte, whole, nanos int64) []byte {
	const billion = 1_000_000_000
	whole, nanos = whole+nanos/billion, nanos%billion
	if whole < 0 && nanos > 0 {
		whole, nanos = whole+1, nanos-billion
	} else if whole > 0 && nanos < 0 {
		whole, nanos = whole-1, nanos+billion
	}
	if whole == 0 && nanos < 0 {
		out = append(out, '-')
	}
	out = strconv.AppendInt(out, whole, 10)
	point := len(out)
	out = strconv.AppendInt(out, billion+max(nanos, -nanos), 10) // the leading 1 keeps the zeros
	out[point] = '.'
	return out
}
