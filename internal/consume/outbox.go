package consume

import (
	"bytes"
	"errors"
	"strconv"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/record"
)

// An outbox past either limit is published before the next record, which bounds its memory.
const (
	outboxMessages = 10_000
	outboxBytes    = 4 << 20
)

// outbox is the output of the records processed since the last publish.
type outbox struct {
	messages    []broker.Message
	bytes       int
	events      []anomaly.Event
	deadLetters map[int]deadLetter // by index in messages
}

// deadLetter is what is left of one that is too large for its topic.
type deadLetter []record.Header

func (o *outbox) full() bool { return len(o.messages) >= outboxMessages || o.bytes >= outboxBytes }

func (o *outbox) add(message broker.Message) {
	o.messages = append(o.messages, message)
	o.bytes += len(message.Key) + len(message.Value)
}

func (o *outbox) addEvent(topic string, event *anomaly.Event) {
	o.events = append(o.events, *event)
	o.add(broker.Message{Topic: topic, Partition: broker.ByKey, Key: []byte(event.Key), Value: event.AppendJSON(nil), Headers: event.Headers()})
}

func (o *outbox) addDeadLetter(topic string, from record.Partition, rec *record.Record, rule string, why *record.Rejection) {
	ours := deadLetter{
		header("sigmawatch_reason", string(why.Reason)),
		header("sigmawatch_detail", why.Detail),
		header("sigmawatch_rule", rule),
		header("sigmawatch_topic", from.Topic),
		header("sigmawatch_partition", strconv.Itoa(int(from.Index))),
		header("sigmawatch_offset", strconv.FormatInt(rec.Offset, 10)),
	}
	headers := make([]record.Header, 0, len(rec.Headers)+len(ours))
	for _, h := range rec.Headers {
		headers = append(headers, record.Header{Name: bytes.Clone(h.Name), Value: bytes.Clone(h.Value)})
		o.bytes += len(h.Name) + len(h.Value)
	}
	if o.deadLetters == nil {
		o.deadLetters = map[int]deadLetter{}
	}
	o.deadLetters[len(o.messages)] = ours
	o.add(broker.Message{Topic: topic, Partition: broker.ByKey, Key: bytes.Clone(rec.Key), Value: bytes.Clone(rec.Value), Headers: append(headers, ours...)})
}

func header(name, value string) record.Header {
	return record.Header{Name: []byte(name), Value: []byte(value)}
}

// send makes one attempt. A dead letter that the topic will never take must not stall the partition,
// so it goes without the record, and its headers say where that is.
func (o *outbox) send(publish func([]broker.Message) error) error {
	for {
		err := publish(o.messages)
		tooLarge, ok := errors.AsType[*broker.TooLargeError](err)
		if !ok || o.deadLetters[tooLarge.Index] == nil {
			return err
		}
		message := &o.messages[tooLarge.Index]
		message.Key, message.Value = nil, []byte{}
		message.Headers = o.deadLetters[tooLarge.Index]
		message.Headers = append(message.Headers, header("sigmawatch_omitted", "the record is too large for this topic"))
		o.deadLetters[tooLarge.Index] = nil
	}
}

func (o *outbox) reset() {
	clear(o.messages)
	clear(o.events)
	*o = outbox{messages: o.messages[:0], events: o.events[:0]}
}
