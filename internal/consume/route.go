package consume

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"math"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/record"
)

// route is a rule's repartition topic.
type route struct {
	topic      string
	definition uint32 // keeps readings that were taken under another definition of the rule out of its state
}

func newRoute(topic string, definition checkpoint.Definition) *route {
	hash := fnv.New32a()
	_, _ = fmt.Fprintf(hash, "%q", map[string]string(definition)) // fmt sorts a map
	return &route{topic: topic, definition: hash.Sum32()}
}

// parcel is the value of a record in a repartition topic, whose key is the entity key. It is
// parcelMagic, then these fields in this order, big-endian. Records outlive a release: a change needs a
// new version. One without labels is written as version 1, which every release reads.
type parcel struct {
	kind       byte
	definition uint32
	stream     uint64 // names the log and the epoch that the position counts in
	partition  int32
	position   record.Position // epoch, offset, index
	time       int64
	value      float64
	against    float64
	labels     record.Labels // to the end; version 2
}

// The kinds of parcel.
const (
	parcelReading   = iota
	parcelQuiet     // a reading from the history under `start: warm`
	parcelWatermark // all that its partition held at its time has been sent
)

const (
	parcelMagic   = "sw"
	parcelPlain   = 1
	parcelVersion = 2
	parcelBytes   = len(parcelMagic) + 1 + 1 + 4 + 8 + 4 + 16 + 8 + 8 + 8
)

func (p *parcel) encode() []byte {
	order := binary.BigEndian
	b := append(append(make([]byte, 0, parcelBytes+len(p.labels)), parcelMagic...), versionFor(p.labels), p.kind)
	b = order.AppendUint32(b, p.definition)
	b = order.AppendUint64(b, p.stream)
	b = order.AppendUint32(b, uint32(p.partition))
	b = order.AppendUint32(b, uint32(p.position.Epoch))
	b = order.AppendUint64(b, uint64(p.position.Offset))
	b = order.AppendUint32(b, uint32(p.position.Index))
	b = order.AppendUint64(b, uint64(p.time))
	b = order.AppendUint64(b, math.Float64bits(p.value))
	return append(order.AppendUint64(b, math.Float64bits(p.against)), p.labels...)
}

func versionFor(labels record.Labels) byte {
	if labels == "" {
		return parcelPlain
	}
	return parcelVersion
}

// decode returns a *record.Rejection for what is no parcel. One of a later version is not to be passed over.
func (p *parcel) decode(value []byte) error {
	b, ours := bytes.CutPrefix(value, []byte(parcelMagic))
	if ours && len(value) >= parcelBytes && b[0] > parcelVersion && b[0] < ' ' {
		return fmt.Errorf("the repartition topic holds format version %d, and this release reads up to %d; run a newer release", b[0], parcelVersion)
	}
	labels, sound := p.labels, ours && len(value) >= parcelBytes
	if sound && string(value[parcelBytes:]) != string(labels) { // neighbours often have the same
		labels = record.Labels(value[parcelBytes:])
		sound = labels.Valid()
	}
	if !sound || b[0] != versionFor(labels) || b[1] > parcelWatermark {
		return record.Reject(record.Malformed, "something other than sigmawatch writes to the repartition topic")
	}
	order := binary.BigEndian
	*p = parcel{
		kind: b[1], definition: order.Uint32(b[2:]), stream: order.Uint64(b[6:]), partition: int32(order.Uint32(b[14:])),
		position: record.Position{Epoch: int32(order.Uint32(b[18:])), Offset: int64(order.Uint64(b[22:])), Index: int32(order.Uint32(b[30:]))},
		time:     int64(order.Uint64(b[34:])),
		value:    math.Float64frombits(order.Uint64(b[42:])),
		against:  math.Float64frombits(order.Uint64(b[50:])),
		labels:   labels,
	}
	return nil
}

func (p *parcel) reading(key []byte) record.Reading {
	return record.Reading{Key: key, Value: p.value, Against: p.against, Time: p.time, Labels: p.labels}
}

// router sends one input partition's readings to a rule's repartition topic, in order.
type router struct {
	s             *session
	rule          *rule
	stream        uint64
	lastWatermark time.Time
}

// send rejects what it can here, where the record is still at hand for the dead-letter topic.
func (r *router) send(reading *record.Reading, from *record.Origin) *record.Rejection {
	if rejection := r.rule.Vet(reading); rejection != nil || !r.s.firstSight(from.Offset) {
		return rejection
	}
	if r.stream == 0 {
		hash := fnv.New64a()
		_, _ = fmt.Fprintf(hash, "%s:%d:%d:%s", from.Topic, from.Partition.Index, from.Epoch, r.s.p.progress.TopicID)
		r.stream = hash.Sum64()
	}
	p := parcel{
		definition: r.rule.route.definition, stream: r.stream, partition: from.Partition.Index, position: from.Position(),
		time: reading.Time, value: reading.Value, against: reading.Against, labels: reading.Labels,
	}
	if from.Quiet {
		p.kind = parcelQuiet
	}
	r.s.outbox.add(broker.Message{Topic: r.rule.route.topic, Partition: broker.ByKey, Key: bytes.Clone(reading.Key), Value: p.encode()})
	return nil
}

// sendWatermark tells every partition downstream that what it has not received by now is not merely held up here.
func (r *router) sendWatermark(at time.Time) {
	if at.Sub(r.lastWatermark) < r.rule.watermarkInterval() {
		return
	}
	r.lastWatermark = at
	p := parcel{kind: parcelWatermark, definition: r.rule.route.definition, partition: r.s.p.Index, time: at.UnixNano()}
	for partition := range r.s.partitions(r.rule.route.topic) {
		r.s.outbox.add(broker.Message{Topic: r.rule.route.topic, Partition: partition, Value: p.encode()})
	}
}
