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

// Transactor fences the partition's last owner and aborts its pending transaction.
func (g *Generation) Transactor(ctx context.Context, p record.Partition) (*Transactor, error) {
	c := g.client
	id := fmt.Sprintf("sigmawatch-%s-%s-%d", c.cfg.Group, p.Topic, p.Index)
	t := &Transactor{generation: g, input: p, coordinator: coordinator{kind: kafka.CoordinatorKeyTypeTransaction, key: id}}

	address, err := c.findCoordinator(ctx, c.group())
	if err == nil {
		if err = c.node(address).negotiate(ctx, kmsg.NewPtrTxnOffsetCommitRequest()); err != nil {
			c.forgetCoordinator(c.group())
		}
	}
	if err == nil {
		err = t.initProducer(ctx)
	}
	if errors.Is(err, errUnsupported) || hasCode(err, kafka.UnsupportedVersion, kafka.UnsupportedForMessageFormat) {
		err = fmt.Errorf("%w: %w", ErrNoTransactions, err)
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Transactor) initProducer(ctx context.Context) error {
	request := kmsg.NewPtrInitProducerIDRequest()
	request.TransactionalID, request.TransactionTimeoutMillis = &t.coordinator.key, millis(transactionTimeout)
	return coordinate(ctx, t.generation.client, t.coordinator, request, func(response *kmsg.InitProducerIDResponse) error {
		t.producer = producer{
			transaction: &t.coordinator.key, id: response.ProducerID, epoch: response.ProducerEpoch,
			sequences: map[record.Partition]int32{},
		}
		return codeError(response.ErrorCode)
	})
}

// Publish writes the messages, if any, and the input partition's offset in one transaction. After
// an error the outcome is unknown, and the Transactor is spent.
func (t *Transactor) Publish(ctx context.Context, messages []Message, commit Commit) error {
	if t.spent {
		return errSpent
	}
	t.spent = true
	if err := t.fill(ctx, messages, commit); err != nil {
		// The next Transactor would abort it too, but readers of the output wait until then.
		aborting, cancel := context.WithTimeout(ctx, abortTimeout)
		defer cancel()
		_ = t.end(aborting, false)
		return err
	}
	err := t.end(ctx, true)
	t.spent = err != nil
	return err
}

func (t *Transactor) fill(ctx context.Context, messages []Message, commit Commit) error {
	if len(messages) > 0 {
		p, err := t.generation.client.newPublication(ctx, messages, t.producer)
		if err != nil {
			return err
		}
		if err := t.addPartitions(ctx, p.partitions()); err != nil {
			return err
		}
		if err := p.send(ctx); err != nil {
			return err
		}
	}
	if err := t.addOffsets(ctx); err != nil {
		return err
	}
	return t.commitOffset(ctx, commit)
}

func (t *Transactor) addPartitions(ctx context.Context, partitions []record.Partition) error {
	request := kmsg.NewPtrAddPartitionsToTxnRequest()
	request.TransactionalID, request.ProducerID, request.ProducerEpoch = t.coordinator.key, t.producer.id, t.producer.epoch
	for name, indexes := range byTopic(partitions) {
		request.Topics = append(request.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: name, Partitions: indexes})
	}
	return persist(ctx, electionPatience, notReadyYet, func() error { // the coordinator may hear late of a new topic
		return coordinate(ctx, t.generation.client, t.coordinator, request, readAddedPartitions)
	})
}

func readAddedPartitions(response *kmsg.AddPartitionsToTxnResponse) error {
	const notAttempted = 55 // because another partition failed, whose error tells why
	var cause, consequence error
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			if err := partitionError(topic.Topic, answer.Partition, answer.ErrorCode); answer.ErrorCode == notAttempted {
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
	request := kmsg.NewPtrAddOffsetsToTxnRequest()
	request.TransactionalID, request.ProducerID, request.ProducerEpoch = t.coordinator.key, t.producer.id, t.producer.epoch
	request.Group = c.cfg.Group
	return coordinate(ctx, c, t.coordinator, request, func(response *kmsg.AddOffsetsToTxnResponse) error {
		return codeError(response.ErrorCode)
	})
}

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
	request := kmsg.NewPtrEndTxnRequest()
	request.TransactionalID, request.ProducerID, request.ProducerEpoch = t.coordinator.key, t.producer.id, t.producer.epoch
	request.Commit = commit
	return coordinate(ctx, t.generation.client, t.coordinator, request, func(response *kmsg.EndTxnResponse) error {
		return codeError(response.ErrorCode)
	})
}
