package decode

import (
	"encoding/binary"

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
	switch {
	case !f.inHeader:
		message, f.body = s.cutMessage(f.body)
	case len(f.indexes) > 0:
		message, _ = s.cutMessage(f.indexes)
	case s.chosen != nil:
		message = s.chosen
	default:
		message, _ = s.cutMessage([]byte{0})
	}
	if message == nil {
		return record.Reject(record.Malformed, "its message indexes name no message of the schema; %s", s.listMessages())
	}
	if s.chosen != nil && message != s.chosen {
		return record.Reject(record.Malformed, "the record says that it is a %s, and message says %s; schema_file must keep the producer's order of messages",
			message.FullName(), s.chosen.FullName())
	}
	return d.parseProtobuf(message, f.body)
}

// cutMessage reads a count and that many indexes, which lead down through nested messages. A count of
// zero stands for the first message. The message is nil if there is no such one.
func (s *protobufSchema) cutMessage(data []byte) (message protoreflect.MessageDescriptor, rest []byte) {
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
		if message = declared(messages, index); message == nil {
			return nil, nil
		}
		messages, data = message.Messages(), data[size:]
	}
	return message, data
}

// declared counts the messages that are written in the schema, as Confluent's Java serializer does.
// Serializers that go by descriptors also count each map's entry type, so that is the second try.
func declared(messages protoreflect.MessageDescriptors, index int64) protoreflect.MessageDescriptor {
	var second protoreflect.MessageDescriptor
	var written int64
	for i := range messages.Len() {
		message := messages.Get(i)
		switch {
		case message.IsMapEntry():
			continue
		case written == index:
			return message
		case int64(i) == index:
			second = message
		}
		written++
	}
	return second
}
