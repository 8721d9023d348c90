package produce

import (
	"encoding/binary"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/batchformat"
	"sigmawatch/internal/record"
)

// producer is who a batch says that it is from. Outside transactions that is nobody: -1 and -1.
type producer struct {
	transaction *string
	id          int64
	epoch       int16
	sequences   map[record.Partition]int32 // the next for each partition
}

// encodeBatch packs as many of the queue's messages as fit in limit, and at least one.
func (p *publication) encodeBatch(q *queue, limit int) []byte {
	header := kmsg.RecordBatch{
		PartitionLeaderEpoch: -1, Magic: batchformat.Magic, FirstTimestamp: p.timestamp(q, q.waiting[0]),
		ProducerID: p.producer.id, ProducerEpoch: p.producer.epoch, FirstSequence: -1,
	}
	if p.producer.transaction != nil {
		header.Attributes, header.FirstSequence = batchformat.TransactionalBit, p.producer.sequences[q.partition]
	}
	encoded := make([]byte, batchformat.HeaderSize, batchformat.HeaderSize+1024)
	var body []byte
	for _, i := range q.waiting {
		at := p.timestamp(q, i)
		body = appendRecord(body[:0], &p.messages[i], at-header.FirstTimestamp, header.NumRecords)
		if header.NumRecords > 0 && len(encoded)+binary.MaxVarintLen32+len(body) > limit {
			break
		}
		encoded = appendField(encoded, body)
		header.MaxTimestamp = max(header.MaxTimestamp, at)
		header.NumRecords++
	}
	header.LastOffsetDelta, header.Length = header.NumRecords-1, int32(len(encoded)-batchformat.LengthEnd)
	copy(encoded, header.AppendTo(make([]byte, 0, batchformat.HeaderSize)))
	binary.BigEndian.PutUint32(encoded[batchformat.ChecksumAt:], batchformat.Checksum(encoded))
	q.count, q.size = int(header.NumRecords), len(encoded)
	return encoded
}

// timestamp is in Unix milliseconds. Kafka has none before 1970.
func (p *publication) timestamp(q *queue, message int) int64 {
	if at := p.messages[message].Time; at > 0 && !q.restamp {
		return at / 1e6
	}
	return p.now
}

// appendRecord appends all of a record but its length.
func appendRecord(b []byte, m *Message, timeDelta int64, offsetDelta int32) []byte {
	b = append(b, 0) // attributes
	b = binary.AppendVarint(b, timeDelta)
	b = binary.AppendVarint(b, int64(offsetDelta))
	b = appendField(appendField(b, m.Key), m.Value)
	b = binary.AppendVarint(b, int64(len(m.Headers)))
	for _, h := range m.Headers {
		b = append(binary.AppendVarint(b, int64(len(h.Name))), h.Name...) // a name is never null
		b = appendField(b, h.Value)
	}
	return b
}

func appendField(b, field []byte) []byte {
	if field == nil {
		return binary.AppendVarint(b, -1)
	}
	return append(binary.AppendVarint(b, int64(len(field))), field...)
}

// payloadSize is a little less than the message takes in a batch.
func payloadSize(m *Message) int {
	size := len(m.Key) + len(m.Value)
	for _, h := range m.Headers {
		size += len(h.Name) + len(h.Value)
	}
	return size
}
