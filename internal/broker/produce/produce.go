package produce

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

const (
	batchBytes   = 1_000_000 // just under a topic's default limit
	requestBytes = 8 << 20   // further partitions wait for the next round
	// refusalLifetime is how long it takes to notice that a topic's limit was raised.
	refusalLifetime = time.Minute
)

// produce sends the head of each queue to their leader, and leaves the answers in the queues.
// Raw: Client.Produce is not transactional, and it and RawProduce take one partition per request.
func (p *publication) produce(ctx context.Context, leader *conn.Node, queues []*queue) {
	request, sent := p.produceRequest(queues)
	response, err := conn.CallWaiting[*kmsg.ProduceResponse](ctx, leader, request, conn.RequestTimeout)
	for _, q := range sent {
		q.err = err
	}
	if err != nil {
		return
	}
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			partition := record.Partition{Topic: topic.Topic, Index: answer.Partition}
			if q := sent[partition]; q != nil && answer.ErrorCode != 0 {
				q.err = publishError(leader, partition, conn.DetailedError(answer.ErrorCode, answer.ErrorMessage))
			}
			delete(sent, partition)
		}
	}
	for partition, q := range sent {
		q.err = publishError(leader, partition, conn.ErrUnanswered)
	}
}

func publishError(leader *conn.Node, p record.Partition, err error) error {
	return conn.AtBroker(leader.Address, fmt.Errorf("publishing to %s: %w", p, err))
}

func (p *publication) produceRequest(queues []*queue) (*kmsg.ProduceRequest, map[record.Partition]*queue) {
	request := kmsg.NewPtrProduceRequest()
	request.TransactionID, request.Acks, request.TimeoutMillis = p.producer.transaction, -1, conn.Millis(conn.RequestTimeout)
	sent := make(map[record.Partition]*queue, len(queues))
	total := 0
	for _, q := range queues {
		name := q.partition.Topic
		batch := p.encodeBatch(q, min(batchBytes, p.publisher.refusedSize(name)/2))
		i := slices.IndexFunc(request.Topics, func(t kmsg.ProduceRequestTopic) bool { return t.Topic == name })
		if i < 0 {
			i, request.Topics = len(request.Topics), append(request.Topics, kmsg.ProduceRequestTopic{Topic: name})
		}
		request.Topics[i].Partitions = append(request.Topics[i].Partitions,
			kmsg.ProduceRequestTopicPartition{Partition: q.partition.Index, Records: batch})
		sent[q.partition] = q
		if total += len(batch); total > requestBytes {
			break
		}
	}
	return request, sent
}

// refusal is the smallest batch that a topic lately refused for its size. Learning the limit this
// way needs no right to read the topic's settings.
type refusal struct {
	size int
	at   time.Time
}

func (w *Publisher) noteRefusal(topic string, size int) {
	size = min(size, w.refusedSize(topic))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusals[topic] = refusal{size: size, at: time.Now()}
}

func (w *Publisher) refusedSize(topic string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r, ok := w.refusals[topic]; ok && time.Since(r.at) < refusalLifetime {
		return r.size
	}
	return math.MaxInt
}
