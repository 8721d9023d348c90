// Package produce publishes records, plainly or in transactions.
package produce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"

	"sigmawatch/internal/broker/batchformat"
	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

// ByKey, as a message's partition, chooses as Java's producer does: by the murmur2 hash of the key.
// A message with a nil key goes anywhere.
const ByKey = -1

// Message is a record to publish.
type Message struct {
	Topic     string
	Partition int32 // or ByKey
	Key       []byte
	Value     []byte
	Headers   []record.Header
	Time      int64 // Unix nanoseconds. The present stands in for 0, record.NoTime, and a time that the broker refuses.
	Written   bool  // Publish sets it once the broker has acknowledged the message, and skips those that have it
}

// Publisher writes to one cluster. It is safe for concurrent use.
type Publisher struct {
	cluster *conn.Cluster

	mu       sync.Mutex
	refusals map[string]refusal // by topic
}

// New returns a Publisher that works until the cluster is closed.
func New(cluster *conn.Cluster) *Publisher {
	return &Publisher{cluster: cluster, refusals: map[string]refusal{}}
}

// Publish writes the messages with acks=all, in order within each partition. It follows a leader
// that has moved, and returns any other error: the first messages of a partition may have been
// written by then. It lets the broker create a missing topic.
func (w *Publisher) Publish(ctx context.Context, messages []Message) error {
	p, err := w.newPublication(ctx, messages, producer{id: -1, epoch: -1})
	if err != nil {
		return err
	}
	return p.send(ctx)
}

// publication is the work of one call to Publish.
type publication struct {
	publisher *Publisher
	messages  []Message
	producer  producer
	now       int64 // Unix milliseconds
	layouts   map[string]conn.Layout
	queues    []*queue // those with messages left
}

// queue holds the messages that one partition has yet to get.
type queue struct {
	partition record.Partition
	waiting   []int // indexes into messages
	restamp   bool  // the broker refused a timestamp

	count, size int   // of the batch last sent: the first of waiting
	err         error // the answer to it
}

func (w *Publisher) newPublication(ctx context.Context, messages []Message, by producer) (*publication, error) {
	p := &publication{publisher: w, messages: messages, producer: by, now: time.Now().UnixMilli(), layouts: map[string]conn.Layout{}}
	queues := map[record.Partition]*queue{}
	choices := map[string][]int{} // a topic's partitions, as the balancer wants them
	refused := map[string]int{}
	anywhere := rand.IntN(math.MaxInt32)
	for i := range messages {
		m := &messages[i]
		if m.Written && by.transaction == nil {
			continue
		}
		if choices[m.Topic] == nil {
			if err := p.findTopic(ctx, m.Topic); err != nil {
				return nil, err
			}
			for index := range p.layouts[m.Topic].Leaders {
				choices[m.Topic] = append(choices[m.Topic], index)
			}
			refused[m.Topic] = w.refusedSize(m.Topic)
		}
		if payloadSize(m)+batchformat.HeaderSize >= refused[m.Topic] {
			return nil, &TooLargeError{Index: i} // before anything is written
		}
		target := record.Partition{Topic: m.Topic, Index: choosePartition(m, choices[m.Topic], anywhere)}
		if queues[target] == nil {
			queues[target] = &queue{partition: target}
			p.queues = append(p.queues, queues[target])
		}
		queues[target].waiting = append(queues[target].waiting, i)
	}
	return p, nil
}

func choosePartition(m *Message, choices []int, anywhere int) int32 {
	switch {
	case m.Partition != ByKey:
		return m.Partition
	case m.Key == nil:
		return int32(anywhere % len(choices))
	}
	return int32(kafka.Murmur2Balancer{}.Balance(kafka.Message{Key: m.Key}, choices...))
}

// findTopic waits a little for a topic that the broker may be creating.
func (p *publication) findTopic(ctx context.Context, topic string) error {
	return conn.Persist(ctx, conn.ElectionPatience, conn.NotReadyYet, func() error {
		p.layouts[topic] = p.publisher.cluster.LayoutSince(ctx, topic, time.Now().Add(-conn.LayoutLifetime), conn.Creating)
		return p.layouts[topic].Err
	})
}

func (p *publication) partitions() []record.Partition {
	partitions := make([]record.Partition, len(p.queues))
	for i, q := range p.queues {
		partitions[i] = q.partition
	}
	return partitions
}

// send empties the queues.
func (p *publication) send(ctx context.Context) error {
	passing := func(err error) bool { return conn.NotReadyYet(err) || conn.CoordinatorBusy(err) }
	for len(p.queues) > 0 {
		err := conn.Persist(ctx, conn.ElectionPatience, passing, func() error {
			if err := p.relocate(ctx); err != nil {
				return err
			}
			return p.round(ctx)
		})
		if err != nil {
			p.publisher.cluster.ExpireLayouts(p.layouts)
			return err
		}
	}
	return nil
}

// relocate looks again at the topics whose last batch failed.
func (p *publication) relocate(ctx context.Context) error {
	since := time.Now()
	for _, q := range p.queues {
		if q.err == nil {
			continue
		}
		l := p.publisher.cluster.LayoutSince(ctx, q.partition.Topic, since, conn.Creating)
		if l.Err != nil {
			return l.Err
		}
		p.layouts[q.partition.Topic], q.err = l, nil
	}
	return nil
}

// round sends each partition one batch, in one request for each broker.
func (p *publication) round(ctx context.Context) error {
	byLeader := map[string][]*queue{}
	for _, q := range p.queues {
		var led conn.Leader
		q.count = 0
		if led, q.err = p.layouts[q.partition.Topic].LeaderOf(q.partition); q.err == nil {
			byLeader[led.Address] = append(byLeader[led.Address], q)
		}
	}
	var requests sync.WaitGroup
	for address, queues := range byLeader {
		requests.Go(func() { p.produce(ctx, p.publisher.cluster.Node(address), queues) })
	}
	requests.Wait()

	var passing, lasting error
	for _, q := range p.queues {
		if err := p.settle(q); conn.NotReadyYet(err) {
			passing = err
		} else {
			lasting = cmp.Or(lasting, err)
		}
	}
	p.queues = slices.DeleteFunc(p.queues, func(q *queue) bool { return len(q.waiting) == 0 })
	return cmp.Or(lasting, passing)
}

// settle acts on the answer to a queue's batch. It returns nil if the next round can go ahead.
func (p *publication) settle(q *queue) error {
	switch {
	case q.err == nil:
		p.acknowledge(q)
	case conn.HasCode(q.err, kafka.MessageSizeTooLarge, kafka.RecordListTooLarge):
		p.publisher.noteRefusal(q.partition.Topic, q.size)
		if q.count == 1 {
			return &TooLargeError{Index: q.waiting[0]}
		}
		q.err = nil
	case errors.Is(q.err, kafka.InvalidTimestamp) && !q.restamp:
		q.restamp, q.err = true, nil
	}
	return q.err
}

func (p *publication) acknowledge(q *queue) {
	if p.producer.transaction == nil {
		for _, i := range q.waiting[:q.count] {
			p.messages[i].Written = true
		}
	} else {
		p.producer.sequences[q.partition] = (p.producer.sequences[q.partition] + int32(q.count)) & math.MaxInt32
	}
	q.waiting, q.restamp = q.waiting[q.count:], false
}

// TooLargeError says that the broker refuses one message, even alone, for its size.
type TooLargeError struct {
	Index int // into the messages given to Publish
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("message %d is larger than its topic's max.message.bytes", e.Index)
}
