package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

const (
	// transactionTimeout is how long the transaction of a replica that died can hold up readers of
	// the output, if no other replica takes the partition over.
	transactionTimeout = time.Minute
	abortTimeout       = time.Second
)

var errSpent = errors.New("an earlier transaction failed: the transactor is spent")

// Transactor publishes on behalf of one input partition, in transactions. One goroutine uses it.
type Transactor struct {
	generation  *Generation
	input       record.Partition
	coordinator coordinator
	producer    producer
	spent       bool
}

// Transactor fences the partition's last owner, and leaves nothing undecided that the owner wrote to the outputs.
func (g *Generation) Transactor(ctx context.Context, p record.Partition, outputs []string) (*Transactor, error) {
	t := &Transactor{generation: g, input: p, coordinator: transactionalID(g.client.cfg.Group, p.String())}
	if err := t.takeOver(ctx, outputs); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Transactor) fence(ctx context.Context) (err error) {
	t.producer, err = t.generation.client.initProducer(ctx, t.coordinator, transactionTimeout)
	return err
}

// transactionalID joins its parts with a colon, which no topic's name has, so two groups never share one.
func transactionalID(group, suffix string) coordinator {
	return coordinator{kind: kafka.CoordinatorKeyTypeTransaction, key: "sigmawatch:" + group + ":" + suffix}
}

// initProducer first makes sure that the cluster can commit an offset on behalf of a generation.
func (c *Client) initProducer(ctx context.Context, k coordinator, timeout time.Duration) (producer, error) {
	by := producer{transaction: &k.key, sequences: map[record.Partition]int32{}}
	_, _, err := anyBroker(ctx, c, func(n *node) (int16, error) { return n.version(ctx, kmsg.TxnOffsetCommit) })
	if err == nil {
		request := &kafka.InitProducerIDRequest{TransactionalID: k.key, TransactionTimeoutMs: int(millis(timeout)), ProducerID: -1, ProducerEpoch: -1}
		err = invokeCoordinator(ctx, c, k, (*kafka.Client).InitProducerID, request, func(r *kafka.InitProducerIDResponse) error {
			by.id, by.epoch = int64(r.Producer.ProducerID), int16(r.Producer.ProducerEpoch)
			return r.Error
		})
	}
	if errors.Is(err, errUnsupported) || hasCode(err, kafka.UnsupportedVersion, kafka.UnsupportedForMessageFormat) {
		err = fmt.Errorf("%w: %w", ErrNoTransactions, err)
	}
	return by, err
}

// Publish writes the messages, if any, and the input partition's offset in one transaction. After
// an error the outcome is unknown, and the Transactor is spent.
func (t *Transactor) Publish(ctx context.Context, messages []Message, commit Commit) error {
	if t.spent {
		return errSpent
	}
	t.spent = true
	written, err := t.fill(ctx, messages, commit)
	if err != nil {
		// The next Transactor would abort it too, but readers of the output wait until then.
		aborting, cancel := context.WithTimeout(ctx, abortTimeout)
		defer cancel()
		_ = t.end(aborting, false)
		return err
	}
	if err = t.end(ctx, true); err == nil {
		err = t.awaitMarkers(ctx, written)
	}
	t.spent = err != nil
	return err
}

// fill returns the partitions that got messages.
func (t *Transactor) fill(ctx context.Context, messages []Message, commit Commit) (written []record.Partition, _ error) {
	if len(messages) > 0 {
		p, err := t.generation.client.newPublication(ctx, messages, t.producer)
		if err != nil {
			return nil, err
		}
		written = p.partitions()
		if err := t.addPartitions(ctx, written); err != nil {
			return nil, err
		}
		if err := p.send(ctx); err != nil {
			return nil, err
		}
	}
	if err := t.addOffsets(ctx); err != nil {
		return nil, err
	}
	return written, t.commitOffset(ctx, commit)
}

func (t *Transactor) addPartitions(ctx context.Context, partitions []record.Partition) error {
	request := &kafka.AddPartitionsToTxnRequest{
		TransactionalID: t.coordinator.key, ProducerID: int(t.producer.id), ProducerEpoch: int(t.producer.epoch),
		Topics: map[string][]kafka.AddPartitionToTxn{},
	}
	for _, p := range partitions {
		request.Topics[p.Topic] = append(request.Topics[p.Topic], kafka.AddPartitionToTxn{Partition: int(p.Index)})
	}
	return persist(ctx, electionPatience, notReadyYet, func() error { // the coordinator may hear late of a new topic
		return invokeCoordinator(ctx, t.generation.client, t.coordinator, (*kafka.Client).AddPartitionsToTxn, request, readAddedPartitions)
	})
}

func readAddedPartitions(response *kafka.AddPartitionsToTxnResponse) error {
	const notAttempted = kafka.Error(55) // because another partition failed, whose error tells why
	var cause, consequence error
	for topic, answers := range response.Topics {
		for _, answer := range answers {
			code, _ := errors.AsType[kafka.Error](answer.Error)
			if err := partitionError(topic, int32(answer.Partition), int16(code)); code == notAttempted {
				consequence = err
			} else {
				cause = cmp.Or(cause, err)
			}
		}
	}
	return cmp.Or(cause, consequence)
}

func (t *Transactor) addOffsets(ctx context.Context) error {
	c := t.generation.client
	request := &kafka.AddOffsetsToTxnRequest{TransactionalID: t.coordinator.key, ProducerID: int(t.producer.id), ProducerEpoch: int(t.producer.epoch), GroupID: c.cfg.Group}
	return invokeCoordinator(ctx, c, t.coordinator, (*kafka.Client).AddOffsetsToTxn, request, func(r *kafka.AddOffsetsToTxnResponse) error { return r.Error })
}

// Raw: Client.TxnOffsetCommit stores leader epoch 0, which other consumers take for a real one.
func (t *Transactor) commitOffset(ctx context.Context, commit Commit) error {
	g, c := t.generation, t.generation.client
	request := kmsg.NewPtrTxnOffsetCommitRequest()
	request.TransactionalID, request.ProducerID, request.ProducerEpoch = t.coordinator.key, t.producer.id, t.producer.epoch
	request.Group, request.Generation, request.MemberID = c.cfg.Group, g.id, g.member
	request.Topics = []kmsg.TxnOffsetCommitRequestTopic{{
		Topic: t.input.Topic,
		Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{
			{Partition: t.input.Index, Offset: commit.Offset, LeaderEpoch: -1, Metadata: &commit.Metadata},
		},
	}}
	return g.settle(coordinate(ctx, c, c.group(), request, func(response *kmsg.TxnOffsetCommitResponse) error {
		if len(response.Topics) == 0 || len(response.Topics[0].Partitions) == 0 {
			return errUnanswered
		}
		return partitionError(t.input.Topic, t.input.Index, response.Topics[0].Partitions[0].ErrorCode)
	}))
}

func (t *Transactor) end(ctx context.Context, commit bool) error {
	request := &kafka.EndTxnRequest{TransactionalID: t.coordinator.key, ProducerID: int(t.producer.id), ProducerEpoch: int(t.producer.epoch), Committed: commit}
	return invokeCoordinator(ctx, t.generation.client, t.coordinator, (*kafka.Client).EndTxn, request, func(r *kafka.EndTxnResponse) error { return r.Error })
}
