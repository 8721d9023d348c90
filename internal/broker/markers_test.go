package broker

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// showUnmarked makes the broker say, from now on, that the producer has records without a marker in the topic.
func showUnmarked(cluster *kfake.Cluster, topic string, by producer) {
	cluster.ControlKey(kmsg.DescribeProducers.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		return &kmsg.DescribeProducersResponse{Version: request.GetVersion(), Topics: []kmsg.DescribeProducersResponseTopic{{
			Topic: topic,
			Partitions: []kmsg.DescribeProducersResponseTopicPartition{{
				ActiveProducers: []kmsg.DescribeProducersResponseTopicPartitionActiveProducer{{ProducerID: by.id, ProducerEpoch: int32(by.epoch)}},
			}},
		}}}, nil, true
	})
}

func TestARebalanceDoesNotComeBetweenFenceAndMarkers(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, nil)
	g := enrol(t, c, in.Topic).holding(1)
	tx := transactor(t, g, in, out.Topic)
	check(t, tx.Publish(t.Context(), messagesFor(out, "a"), Commit{Offset: 1}))
	showUnmarked(cluster, out.Topic, tx.producer)
	ctx, rebalance := context.WithCancel(t.Context())
	defer rebalance()
	cluster.ControlKey(kmsg.InitProducerID.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		rebalance()
		return nil, nil, false
	})
	var committed atomic.Bool
	cluster.ControlKey(kmsg.EndTxn.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		end, ok := request.(*kmsg.EndTxnRequest)
		committed.Store(ok && end.Commit)
		return nil, nil, false
	})
	if _, err := g.Transactor(ctx, in, []string{out.Topic}); !errors.Is(err, context.Canceled) || !committed.Load() {
		t.Errorf("got %v; markers supplied: %t", err, committed.Load())
	}
}

func TestPublishFailsWhileAMarkerIsMissing(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, nil)
	tx := transactor(t, enrol(t, c, in.Topic).holding(1), in, out.Topic)
	showUnmarked(cluster, out.Topic, tx.producer)
	if err := tx.Publish(t.Context(), messagesFor(out, "a"), Commit{Offset: 1}); !errors.Is(err, errUnmarked) {
		t.Errorf("got %v", err)
	}
	if err := tx.Publish(t.Context(), nil, Commit{Offset: 2}); !errors.Is(err, errSpent) {
		t.Errorf("the next transaction: %v", err)
	}
}

func TestNobodyIsFencedWhileAnOutputHasNoLeader(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	in, out := newTopic(t, c, 1, nil), newTopic(t, c, 1, nil)
	g := enrol(t, c, in.Topic).holding(1)
	transactor(t, g, in, out.Topic)
	var fenced atomic.Bool
	cluster.ControlKey(kmsg.InitProducerID.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		fenced.Store(true)
		return nil, nil, false
	})
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.DescribeProducers}, Err: kerr.NotLeaderForPartition, Count: 1000})
	if _, err := g.Transactor(t.Context(), in, []string{out.Topic}); !leaderMoved(err) || fenced.Load() {
		t.Errorf("got %v; fenced: %t", err, fenced.Load())
	}
}
