package conn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/backoff"
)

// traffic is a kind of request that has connections of its own. A broker that enforces a quota answers
// at once, names a throttle time, and reads nothing more from that connection until it is over (KIP-219).
// A heartbeat or a commit must never be the request that lies there unread.
type traffic int

const (
	fetching traffic = iota
	producing
	beating      // a request quota mutes every connection, and a new one even before its first request
	coordinating // joining, offsets and transactions
	describing   // all the rest
	traffics
)

func (t traffic) String() string {
	return [traffics]string{"fetch", "produce", "heartbeat", "coordinator", "metadata"}[t]
}

func trafficOf(key kmsg.Key) traffic {
	switch key {
	case kmsg.Fetch:
		return fetching
	case kmsg.Produce:
		return producing
	case kmsg.Heartbeat:
		return beating
	case kmsg.JoinGroup, kmsg.SyncGroup, kmsg.LeaveGroup, kmsg.OffsetCommit, kmsg.OffsetFetch,
		kmsg.InitProducerID, kmsg.AddPartitionsToTxn, kmsg.AddOffsetsToTxn, kmsg.TxnOffsetCommit, kmsg.EndTxn, kmsg.DescribeTransactions:
		return coordinating
	default:
		return describing
	}
}

// errThrottled says that a request was never sent, and so nothing about the broker's health.
var errThrottled = errors.New("throttled by a quota")

// line carries one kind of traffic to one broker.
type line struct {
	transport *kafka.Transport // a pool of connections

	mu        sync.Mutex
	throttled time.Time         // until when the broker wants to be left alone
	abandoned []<-chan struct{} // each is closed once its request can no longer land
}

// throttledFor is what is left of the throttle time. It is negative once that is over.
func (l *line) throttledFor() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Until(l.throttled)
}

// throttle returns by how much it has lengthened the wait.
func (l *line) throttle(pause time.Duration) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	added := pause - max(l.throttled.Sub(now), 0)
	if added > 0 {
		l.throttled = now.Add(pause)
	}
	return max(added, 0)
}

// awaitQuota waits before a request is sent, so that the wait is no part of its timeout, and giving up leaves nothing behind.
func (l *line) awaitQuota(ctx context.Context) error {
	pause := l.throttledFor()
	if pause <= 0 {
		return nil
	}
	if backoff.Sleep(ctx, pause) != nil {
		return fmt.Errorf("%w: %w", errThrottled, ctx.Err())
	}
	return nil
}

func (l *line) abandon(over <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.abandoned = append(l.abandoned, over)
}

// awaitAbandoned keeps a retry from overtaking the request that it stands in for.
func (l *line) awaitAbandoned(ctx context.Context) error {
	l.mu.Lock()
	earlier := slices.Clone(l.abandoned)
	l.mu.Unlock()
	for _, over := range earlier {
		select {
		case <-over:
		case <-ctx.Done():
			return fmt.Errorf("an earlier request is still unanswered: %w", ctx.Err())
		}
		l.mu.Lock()
		l.abandoned = slices.DeleteFunc(l.abandoned, func(other <-chan struct{}) bool { return other == over })
		l.mu.Unlock()
	}
	return nil
}

// ThrottledFor is how long the broker still wants no request of this kind.
func (n *Node) ThrottledFor(key kmsg.Key) time.Duration {
	return max(n.lines[trafficOf(key)].throttledFor(), 0)
}

// throttling adds up the throttle times of all brokers.
type throttling struct {
	mu     sync.Mutex
	total  [traffics]time.Duration
	logged time.Time
}

// Throttled says for how long quotas have held each kind of request back, summed over the brokers.
func (c *Cluster) Throttled() map[string]time.Duration {
	c.throttling.mu.Lock()
	defer c.throttling.mu.Unlock()
	totals := map[string]time.Duration{}
	for kind := range traffics {
		totals[kind.String()] = c.throttling.total[kind]
	}
	return totals
}

func (c *Cluster) noteThrottle(address string, kind traffic, pause time.Duration) {
	c.throttling.mu.Lock()
	defer c.throttling.mu.Unlock()
	c.throttling.total[kind] += pause
	if time.Since(c.throttling.logged) > time.Minute {
		c.throttling.logged = time.Now()
		c.Log.Warn("throttled by a quota of the broker; work goes on more slowly", "broker", address, "request", kind.String(), "seconds", pause.Seconds())
	}
}
