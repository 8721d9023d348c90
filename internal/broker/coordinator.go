package broker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// coordinatorPatience is how long a call waits for a coordinator that is moving, loading or busy.
// On a new cluster, that includes creating Kafka's internal topic.
const coordinatorPatience = 15 * time.Second

// coordinator names a group or a transactional id, each of which one broker looks after.
type coordinator struct {
	kind kafka.CoordinatorKeyType
	key  string
}

func (c *Client) group() coordinator {
	return coordinator{kind: kafka.CoordinatorKeyTypeConsumer, key: c.cfg.Group}
}

func (k coordinator) String() string {
	if k.kind == kafka.CoordinatorKeyTypeConsumer {
		return "group " + k.key
	}
	return "transactional id " + k.key
}

// replicationSetting is what keeps a small cluster from ever having such a coordinator.
func (k coordinator) replicationSetting() string {
	if k.kind == kafka.CoordinatorKeyTypeConsumer {
		return "offsets.topic.replication.factor"
	}
	return "transaction.state.log.replication.factor"
}

// coordinate sends a raw request to a coordinator, and has read find the error in each response.
func coordinate[R kmsg.Response](ctx context.Context, c *Client, k coordinator, request kmsg.Request, read func(R) error) error {
	return atCoordinator(ctx, c, k, func(n *node) (R, error) { return call[R](ctx, n, request) }, read)
}

// invokeCoordinator is coordinate for a method of kafka-go's Client.
func invokeCoordinator[Q, R any](ctx context.Context, c *Client, k coordinator, m method[Q, R], request *Q, read func(*R) error) error {
	return atCoordinator(ctx, c, k, func(n *node) (*R, error) { return invoke(ctx, n, m, request) },
		func(response *R) error { return explainCode(read(response)) })
}

func atCoordinator[R any](ctx context.Context, c *Client, k coordinator, send func(*node) (R, error), read func(R) error) error {
	err := persist(ctx, coordinatorPatience, coordinatorBusy, func() error {
		address, err := c.findCoordinator(ctx, k)
		if err != nil {
			return err
		}
		response, err := send(c.node(address))
		if err != nil {
			c.forgetCoordinator(k)
			return err
		}
		if err = read(response); coordinatorMoved(err) {
			c.forgetCoordinator(k)
		}
		return atBroker(address, err)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", k, err)
	}
	return nil
}

func coordinatorMoved(err error) bool {
	return hasCode(err, kafka.NotCoordinatorForGroup, kafka.GroupCoordinatorNotAvailable)
}

func coordinatorBusy(err error) bool {
	return coordinatorMoved(err) ||
		hasCode(err, kafka.GroupLoadInProgress, kafka.ConcurrentTransactions, kafka.UnstableOffsetCommit)
}

func (c *Client) findCoordinator(ctx context.Context, k coordinator) (string, error) {
	c.mu.Lock()
	address, known := c.coordinators[k]
	c.mu.Unlock()
	if known {
		return address, nil
	}
	response, informant, err := anyBroker(ctx, c, func(n *node) (*kafka.FindCoordinatorResponse, error) {
		return invoke(ctx, n, (*kafka.Client).FindCoordinator, &kafka.FindCoordinatorRequest{Key: k.key, KeyType: k.kind})
	})
	if err != nil {
		return "", err
	}
	if err = explainCode(response.Error); errors.Is(err, kafka.GroupCoordinatorNotAvailable) {
		err = explain(kafka.GroupCoordinatorNotAvailable,
			"no coordinator: if this lasts, the cluster may have fewer brokers than its "+k.replicationSetting())
	}
	if err != nil {
		return "", atBroker(informant, err)
	}
	address = hostPort(response.Coordinator.Host, int32(response.Coordinator.Port))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.coordinators[k] = address
	return address, nil
}

func (c *Client) forgetCoordinator(k coordinator) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.coordinators, k)
}
