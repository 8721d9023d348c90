package produce

// Kafka ends a transaction by writing a marker to each of its partitions. Kafka 4.3 and 4.4 leave out a
// partition that has no leader at that moment, as in a restart, and call the transaction complete all the
// same. What it wrote there then holds up readers until the producer's next marker decides its fate, and if
// that is an abort, committed events are lost. So a Transactor looks for the markers of each transaction
// before it counts, and a new Transactor supplies those that are missing.

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/broker/group"
	"sigmawatch/internal/record"
)

var errUnmarked = errors.New("the transaction is over, but Kafka has not marked it on all its partitions")

// Some states of a transactional id, as Kafka names them.
const (
	stateOngoing   = "Ongoing"
	stateCommitted = "CompleteCommit"
	stateEmpty     = "Empty" // a new producer has begun nothing yet
)

// unmarked is what the last transaction of an id has written and not decided.
type unmarked struct {
	state      string
	by         producer
	partitions []record.Partition
	inherited  bool // the records are those of a producer before by
	offset     bool
}

func (u unmarked) exists() bool { return u.offset || len(u.partitions) > 0 }

// commits says which marker is missing. Where Kafka has forgotten, the choice is the one that cannot lose
// events: an offset that is aborted makes them be published again, and nothing else does.
func (u unmarked) commits() bool {
	return u.state == stateCommitted || (u.state == stateEmpty || u.halfSupplied()) && !u.offset
}

// halfSupplied reports whether the open transaction is one that supplyMarkers began.
func (u unmarked) halfSupplied() bool { return u.state == stateOngoing && u.inherited }

// takeOver fences the last owner, and decides what that left undecided.
func (t *Transactor) takeOver(ctx context.Context, outputs []string) error {
	u, err := t.findLeftovers(ctx, outputs) // first: fencing makes Kafka forget how the last transaction ended
	if err == nil && u.halfSupplied() && u.commits() {
		t.producer = u.by // fencing would abort it
		if err = t.end(ctx, true); err == nil {
			u, err = t.findLeftovers(ctx, outputs)
		}
	}
	switch {
	case err != nil:
		return err
	case u.exists():
		return t.supplyMarkers(ctx, u)
	default:
		return t.fence(ctx)
	}
}

// supplyMarkers fences, and ends a transaction without records on the partitions that wait for a marker.
func (t *Transactor) supplyMarkers(ctx context.Context, u unmarked) error {
	if u.state != stateOngoing { // which fencing aborts, as is usual after a crash
		t.cluster.Log.Warn("Kafka ended a transaction without marking all its partitions; marking them now",
			"topic", t.input.Topic, "partition", t.input.Index, "commit", u.commits(), "outputs", len(u.partitions), "offset_pending", u.offset)
	}
	// A rebalance must not interrupt this: from the fence on, only u knows which marker is missing.
	steady, cancel := context.WithTimeout(context.WithoutCancel(ctx), conn.RequestTimeout)
	defer cancel()
	if err := t.fence(steady); err != nil {
		return err
	}
	if len(u.partitions) > 0 {
		if err := t.addPartitions(steady, u.partitions); err != nil {
			return err
		}
	}
	if u.offset {
		if err := t.addOffsets(steady); err != nil {
			return err
		}
	}
	if err := t.end(steady, u.commits()); err != nil {
		return err
	}
	return t.awaitMarkers(ctx, u.partitions)
}

// awaitMarkers returns nil once the transaction that has just ended has left nothing undecided.
func (t *Transactor) awaitMarkers(ctx context.Context, partitions []record.Partition) error {
	// A former leader, or the group coordinator of Kafka 3, may hear of a marker late.
	passing := func(err error) bool { return errors.Is(err, errUnmarked) || conn.LeaderMoved(err) }
	var layoutsSince time.Time // at first, those that the transaction was written by will do
	return conn.Persist(ctx, conn.ElectionPatience, passing, func() error {
		u, err := t.findUnmarked(ctx, partitions, layoutsSince)
		if layoutsSince = time.Now(); err == nil && u.exists() {
			return fmt.Errorf("%s: %w", t.coordinator, errUnmarked)
		}
		return err
	})
}

// findLeftovers looks at every partition of the topics, since the last owner may have written to any.
// It fails while one has no leader, so that no marker is sent then.
func (t *Transactor) findLeftovers(ctx context.Context, topics []string) (u unmarked, err error) {
	err = conn.Persist(ctx, conn.ElectionPatience, conn.LeaderMoved, func() (err error) {
		var partitions []record.Partition
		asked := time.Now()
		for _, topic := range topics {
			l := t.cluster.LayoutSince(ctx, topic, asked, conn.Plainly)
			if l.Err != nil && !errors.Is(l.Err, conn.ErrUnknownTopic) {
				return l.Err
			}
			for index := range int32(len(l.Leaders)) {
				partitions = append(partitions, record.Partition{Topic: topic, Index: index})
			}
		}
		u, err = t.findUnmarked(ctx, partitions, asked)
		return err
	})
	return u, err
}

func (t *Transactor) findUnmarked(ctx context.Context, partitions []record.Partition, layoutsSince time.Time) (unmarked, error) {
	c := t.cluster
	last, err := lastTransaction(ctx, c, t.coordinator)
	if errors.Is(err, kafka.TransactionalIDNotFound) || cannotSay(err) {
		return unmarked{}, nil
	}
	if err != nil {
		return unmarked{}, err
	}
	byLeader := map[string][]record.Partition{}
	for name, indexes := range conn.ByTopic(partitions) {
		l := c.LayoutSince(ctx, name, layoutsSince, conn.Plainly)
		for _, index := range indexes {
			p := record.Partition{Topic: name, Index: index}
			led, err := l.LeaderOf(p)
			if err != nil {
				return unmarked{}, err
			}
			byLeader[led.Address] = append(byLeader[led.Address], p)
		}
	}
	u := unmarked{state: last.State, by: producer{id: last.ProducerID, epoch: last.ProducerEpoch}}
	var newestEpoch int16
	for address, led := range byLeader {
		open, err := openTransactions(ctx, c.Node(address), last.ProducerID, led)
		if cannotSay(err) {
			return unmarked{}, nil
		}
		if err != nil {
			return unmarked{}, err
		}
		for p, epoch := range open {
			u.partitions, newestEpoch = append(u.partitions, p), max(newestEpoch, epoch)
		}
	}
	u.inherited = len(u.partitions) > 0 && newestEpoch < last.ProducerEpoch
	u.offset, err = group.OffsetPending(ctx, c, t.input)
	return u, err
}

// cannotSay reports that a broker describes no transactions or no producers. Every Kafka that loses
// markers describes both, so this is an older one or another product, and fencing is all that it takes.
func cannotSay(err error) bool {
	return errors.Is(err, conn.ErrUnsupported) || errors.Is(err, kafka.UnsupportedVersion)
}

// lastTransaction waits while the coordinator is still sending markers.
// Raw: kafka-go has no DescribeTransactions.
func lastTransaction(ctx context.Context, c *conn.Cluster, k conn.Coordinator) (last kmsg.DescribeTransactionsResponseTransactionState, _ error) {
	request := kmsg.NewPtrDescribeTransactionsRequest()
	request.TransactionalIDs = []string{k.Key}
	err := conn.Coordinate(ctx, c, k, request, func(response *kmsg.DescribeTransactionsResponse) error {
		if len(response.TransactionStates) == 0 {
			return conn.ErrUnanswered
		}
		if last = response.TransactionStates[0]; strings.HasPrefix(last.State, "Prepare") {
			return kafka.ConcurrentTransactions
		}
		return conn.CodeError(last.ErrorCode)
	})
	return last, err
}

// openTransactions returns those of the partitions in which the producer's last records have no marker,
// each with the epoch of those records.
// Raw: kafka-go has no DescribeProducers.
func openTransactions(ctx context.Context, n *conn.Node, producerID int64, partitions []record.Partition) (map[record.Partition]int16, error) {
	request := kmsg.NewPtrDescribeProducersRequest()
	for name, indexes := range conn.ByTopic(partitions) {
		request.Topics = append(request.Topics, kmsg.DescribeProducersRequestTopic{Topic: name, Partitions: indexes})
	}
	response, err := conn.Call[*kmsg.DescribeProducersResponse](ctx, n, request)
	if err != nil {
		return nil, err
	}
	open := map[record.Partition]int16{}
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			err := conn.PartitionError(topic.Topic, answer.Partition, answer.ErrorCode)
			if errors.Is(err, kafka.TopicAuthorizationFailed) {
				err = fmt.Errorf("topic %s: %w", topic.Topic, conn.Explain(kafka.TopicAuthorizationFailed,
					"not authorised: the ACL Read is missing, which exactly_once needs on the topics that it writes"))
			}
			if err != nil {
				return nil, conn.AtBroker(n.Address, err)
			}
			for _, active := range answer.ActiveProducers {
				if active.ProducerID == producerID && active.CurrentTxnStartOffset >= 0 {
					open[record.Partition{Topic: topic.Topic, Index: answer.Partition}] = int16(active.ProducerEpoch)
				}
			}
		}
	}
	return open, nil
}
