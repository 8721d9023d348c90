// Package group is this process's membership of the consumer group, and the group's offsets.
package group

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker/conn"
)

// Options says what Run subscribes to, and whom it tells. The two functions may be nil,
// and are never called at the same time.
type Options struct {
	Topics   []string
	OnTopics func(map[string]conn.Topic) // after every look at the topics, missing ones included
	OnError  func(error)                 // the cluster cannot be reached, or the group cannot be joined
}

// member is this process in the group.
type member struct {
	cluster *conn.Cluster
	options Options
	telling sync.Mutex // held while OnTopics or OnError runs

	balancer balancer
	group    *consumerGroup // nil before the first join, and after one that failed
	id       string         // as of the last generation
}

// Run is a member of the group until ctx ends, and then leaves it. It subscribes to those of
// the topics that exist, and rejoins when one appears, vanishes, is recreated or gains partitions.
//
// It calls work once for each generation, and waits for it. The context of work ends when the
// generation or ctx does; heartbeats go on, and work has half the session timeout to flush. If work
// returns early, the member rejoins. While none of the topics exists, work is not called.
func Run(ctx context.Context, c *conn.Cluster, options Options, work func(context.Context, *Generation)) {
	ctx, cancel := c.WhileOpen(ctx)
	defer cancel()
	m := &member{cluster: c, options: options}
	defer m.leave(ctx)

	pause := backoff.Pause{First: 100 * time.Millisecond, Limit: 5 * time.Second}
	for ctx.Err() == nil {
		began := time.Now()
		smooth, err := m.turn(ctx, work)
		if smooth || err == nil && time.Since(began) > pause.Limit {
			pause.Reset()
			continue
		}
		m.report(ctx, err)
		_ = pause.Wait(ctx)
	}
}

// turn joins the group and serves one generation. It is smooth if the member should rejoin at once.
func (m *member) turn(ctx context.Context, work func(context.Context, *Generation)) (smooth bool, err error) {
	topics, err := m.look(ctx, nil)
	if err != nil {
		return false, err
	}
	if len(topics) == 0 {
		m.leave(ctx) // or the others would wait for it
		_ = backoff.Sleep(ctx, m.lookInterval())
		return true, nil
	}
	g, err := m.join(ctx, topics)
	if errors.Is(err, conn.ErrFenced) {
		return backoff.Sleep(ctx, 10*time.Millisecond) == nil, nil
	}
	if err != nil {
		return false, err
	}
	return m.serve(ctx, g, work), nil
}

// serve runs work beside the heartbeats and the watch on the topics. It reports whether the
// generation ended before work did.
func (m *member) serve(ctx context.Context, g *Generation, work func(context.Context, *Generation)) bool {
	m.cluster.Log.Debug("joined the group", "generation", g.id, "member", g.member, "partitions", len(g.Assigned))
	flushing, flushed := context.WithCancel(context.WithoutCancel(ctx))
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer flushed()
	defer g.end()

	subscribed := maps.Clone(g.Topics)
	helpers.Go(func() { m.beat(flushing, g) })
	helpers.Go(func() {
		m.watch(g.working, subscribed)
		g.end()
	})
	work(g.working, g)
	return g.working.Err() != nil
}

// A heartbeat is also how a member hears of a rebalance, so it comes far more often than the
// session needs.
func (m *member) beatInterval() time.Duration {
	return min(m.cluster.Config.SessionTimeout/10, time.Second)
}

func (m *member) lookInterval() time.Duration { return 2 * m.beatInterval() }

// beat sends heartbeats until ctx ends or the member is out of the generation. ConsumerGroup's own
// stop before the flush, hide their errors, and turn each lost connection, such as an expired SASL
// session, into a rebalance.
func (m *member) beat(ctx context.Context, g *Generation) {
	defer g.end()
	session := m.cluster.Config.SessionTimeout
	confirmed := time.Now()
	for backoff.Sleep(ctx, m.beatInterval()) == nil {
		// A third of the session leaves time to find another coordinator if this one hangs.
		attempt, cancel := context.WithTimeout(ctx, max(session/3, time.Second))
		err := g.Confirm(attempt)
		cancel()
		switch {
		case err == nil:
			confirmed = time.Now()
		case errors.Is(err, conn.ErrFenced), errors.Is(err, conn.ErrClosed):
			return
		default:
			m.report(ctx, fmt.Errorf("heartbeat: %w", err))
			if time.Since(confirmed) > session {
				return // the partitions may have another owner by now
			}
		}
	}
}

// watch returns when the topics differ from those subscribed to, or ctx ends.
func (m *member) watch(ctx context.Context, subscribed map[string]conn.Topic) {
	for backoff.Sleep(ctx, m.lookInterval()) == nil {
		topics, err := m.look(ctx, subscribed)
		if err != nil {
			m.report(ctx, err)
		} else if !maps.Equal(topics, subscribed) {
			return
		}
	}
}

// look returns the topics that can be read. One with a passing error stays as it was before.
func (m *member) look(ctx context.Context, before map[string]conn.Topic) (map[string]conn.Topic, error) {
	all, err := m.cluster.Topics(ctx, m.options.Topics)
	if err != nil {
		return nil, err
	}
	usable := map[string]conn.Topic{}
	for name, topic := range all {
		if topic.Err == nil {
			usable[name] = topic
		} else if earlier, ok := before[name]; ok && conn.LeaderMoved(topic.Err) {
			usable[name] = earlier
		}
	}
	if m.options.OnTopics != nil {
		m.telling.Lock()
		defer m.telling.Unlock()
		m.options.OnTopics(all)
	}
	return usable, nil
}

func (m *member) report(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && m.options.OnError != nil {
		m.telling.Lock()
		defer m.telling.Unlock()
		m.options.OnError(err)
	}
}

// Members counts the members of the group: 0 if it is empty or unknown.
// Raw: Client.DescribeGroups fails on the subscription of a recent Java consumer.
func Members(ctx context.Context, c *conn.Cluster) (int, error) {
	request := kmsg.NewPtrDescribeGroupsRequest()
	request.Groups = []string{c.Config.Group}
	members := 0
	err := conn.Coordinate(ctx, c, c.Group(), request, func(response *kmsg.DescribeGroupsResponse) error {
		if len(response.Groups) == 0 {
			return conn.ErrUnanswered
		}
		members = len(response.Groups[0].Members)
		return conn.CodeError(response.Groups[0].ErrorCode)
	})
	if errors.Is(err, kafka.GroupIdNotFound) {
		return 0, nil
	}
	return members, err
}
