package decode

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"sigmawatch/internal/record"
)

// parseValue reads a record of a schema_file. No bare message begins with a byte that a prefix begins with.
func (s *protobufSchema) parseValue(d *document, rec *record.Record) *record.Rejection {
	if f, framed := unframe(rec, valueSchemaHeader, rec.Value); framed {
		return s.parseFramed(d, f)
	}
	if s.root == nil {
		return record.Reject(record.Malformed, "the record does not say which message it is, so set message; %s", s.listMessages())
	}
	return d.parseProtobuf(s.root, rec.Value)
}

func (s *protobufSchema) parseFramed(d *document, f frame) *record.Rejection {
	var message protoreflect.MessageDescriptor
	message, f.body = s.messageOf(f)
	if message == nil {
		return record.Reject(record.Malformed, "its message indexes name no message of the schema; %s", s.listMessages())
	}
	if s.chosen != nil && message != s.chosen {
		return record.Reject(record.Malformed, "the record says that it is a %s, and message says %s; schema_file must keep the producer's order of messages",
			message.FullName(), s.chosen.FullName())
	}
	return d.parseProtobuf(message, f.body)
}

// messageOf finds the message that a frame's indexes name, or nil. Some serializers count the nested
// messages as the schema writes them, and others also count the entry type of each map. Where that makes
// a difference, the rule's `message` decides, or else the record's fields do.
func (s *protobufSchema) messageOf(f frame) (_ protoreflect.MessageDescriptor, body []byte) {
	indexes := f.body
	if f.inHeader {
		if indexes = f.indexes; len(indexes) == 0 && s.chosen != nil {
			return s.chosen, f.body
		} else if len(indexes) == 0 {
			indexes = []byte{0}
		}
	}
	likely, body := s.cutMessage(indexes, !s.hidesEntries)
	other, otherBody := s.cutMessage(indexes, s.hidesEntries)
	if f.inHeader {
		body = f.body
	} else if likely == nil {
		body = otherBody
	}
	if other != nil && other != likely && (likely == nil || other == s.chosen || s.chosen == nil && !fits(likely, body) && fits(other, body)) {
		return other, body
	}
	return likely, body
}

// cutMessage reads a count and that many indexes, which lead down through nested messages. A count of
// zero stands for the first message. The message is nil if there is no such one.
func (s *protobufSchema) cutMessage(data []byte, countEntries bool) (message protoreflect.MessageDescriptor, rest []byte) {
	messages := s.file.Messages()
	count, size := binary.Varint(data)
	if size <= 0 || messages.Len() == 0 {
		return nil, nil
	}
	if data = data[size:]; count == 0 {
		return messages.Get(0), data
	}
	for range count {
		index, size := binary.Varint(data)
		if size <= 0 {
			return nil, nil
		}
		if message = nthMessage(messages, index, countEntries); message == nil {
			return nil, nil
		}
		messages, data = message.Messages(), data[size:]
	}
	return message, data
}

func nthMessage(messages protoreflect.MessageDescriptors, index int64, countEntries bool) protoreflect.MessageDescriptor {
	for i := range messages.Len() {
		message := messages.Get(i)
		if index == 0 && !message.IsMapEntry() {
			return message
		}
		if countEntries || !message.IsMapEntry() {
			index--
		}
	}
	return nil
}

// fits reports whether the message has every field that is written in body, with its wire type.
func fits(message protoreflect.MessageDescriptor, body []byte) bool {
	for len(body) > 0 {
		number, wire, size := protowire.ConsumeField(body)
		field := message.Fields().ByNumber(number)
		if size < 0 || field == nil || wire != wireType(field.Kind()) && (!field.IsList() || wire != protowire.BytesType) {
			return false
		}
		body = body[size:]
	}
	return true
}
