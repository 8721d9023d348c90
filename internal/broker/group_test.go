package broker

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

// replica is a member whose work is to wait for the end of each generation.
type replica struct {
	t       testing.TB
	current atomic.Pointer[Generation]
	topics  atomic.Pointer[map[string]Topic]
	failure atomic.Pointer[error]
	flush   atomic.Pointer[func(*Generation)]
	stop    func()
	leave   func() // stops it, and waits
}

func enrol(t testing.TB, c *Client, topics ...string) *replica {
	ctx, cancel := context.WithCancel(t.Context())
	left := make(chan struct{})
	r := &replica{t: t, stop: cancel, leave: func() {
		cancel()
		<-left
	}}
	t.Cleanup(r.leave)
	options := GroupOptions{
		Topics:   topics,
		OnTopics: func(seen map[string]Topic) { r.topics.Store(&seen) },
		OnError:  func(err error) { r.failure.Store(&err) },
	}
	go func() {
		defer close(left)
		c.RunGroup(ctx, options, func(ctx context.Context, g *Generation) {
			r.current.Store(g)
			<-ctx.Done()
			r.current.Store(nil)
			if flush := r.flush.Swap(nil); flush != nil {
				(*flush)(g)
			}
		})
	}()
	return r
}

// holding waits for a generation with so many partitions.
func (r *replica) holding(n int) (g *Generation) {
	r.t.Helper()
	eventually(r.t, "an assignment", func() bool {
		g = r.current.Load()
		return g != nil && len(g.Assigned) == n
	})
	return g
}

func (r *replica) error() error {
	r.t.Helper()
	eventually(r.t, "an error", func() bool { return r.failure.Load() != nil })
	return *r.failure.Load()
}

func wantCommit(t testing.TB, c *Client, p record.Partition, want Commit) {
	t.Helper()
	if got, err := c.Committed(bounded(t), []record.Partition{p}); err != nil || got[p] != want {
		t.Fatalf("committed: got %v (%v), want %v", got, err, want)
	}
}

func wantMembers(t testing.TB, c *Client, want int) {
	t.Helper()
	if got, err := c.GroupMembers(bounded(t)); err != nil || got != want {
		t.Fatalf("members: got %d (%v), want %d", got, err, want)
	}
}

func TestGroupGrowsAndShrinks(t *testing.T) {
	t.Parallel()
	c := connect(t)
	p := newTopic(t, c, 6, nil)
	wantMembers(t, c, 0)
	if commits, err := c.Committed(bounded(t), []record.Partition{p}); err != nil || len(commits) != 0 {
		t.Fatalf("a new group has commits: %v, %v", commits, err)
	}
	a, b := enrol(t, c, p.Topic), enrol(t, open(t, c.cluster.Config), p.Topic)
	before := a.holding(3)
	b.holding(3)

	flushed := make(chan error, 1)
	flush := func(g *Generation) {
		flushed <- errors.Join(g.Confirm(t.Context()), g.Commit(t.Context(), map[record.Partition]Commit{p: {Offset: 5, Metadata: "m"}}))
	}
	a.flush.Store(&flush)
	third := enrol(t, open(t, c.cluster.Config), p.Topic)
	check(t, receive(t, flushed))
	third.holding(2)
	for _, kept := range a.holding(2).Assigned {
		if !slices.Contains(before.Assigned, kept) {
			t.Errorf("%s moved between the old members", kept)
		}
	}
	wantMembers(t, c, 3)
	for _, err := range []error{before.Confirm(t.Context()), before.Commit(t.Context(), map[record.Partition]Commit{p: {Offset: 9}})} {
		if !errors.Is(err, ErrFenced) {
			t.Errorf("an old generation: %v", err)
		}
	}
	wantCommit(t, c, p, Commit{Offset: 5, Metadata: "m"})

	b.leave()
	third.leave()
	wantMembers(t, c, 1)
	a.holding(6)
}

func TestGroupFollowsItsTopics(t *testing.T) {
	t.Parallel()
	c, ctx := connect(t), bounded(t)
	admin := kadm.NewClient(peer(t))
	first, late := unique("first"), unique("late")
	r := enrol(t, c, first, late)
	eventually(t, "a look at the topics", func() bool { return r.topics.Load() != nil })
	if err := (*r.topics.Load())[late].Err; !errors.Is(err, ErrUnknownTopic) || r.current.Load() != nil {
		t.Fatalf("with no topic: %v", err)
	}
	check(t, c.CreateTopic(ctx, first, 1, nil))
	r.holding(1)
	check(t, c.CreateTopic(ctx, late, 2, nil)) // which does nothing if the group had it created
	r.holding(3)
	_, err := admin.UpdatePartitions(ctx, 4, late)
	check(t, err)
	old := r.holding(5).Topics[first].ID
	_, err = admin.DeleteTopic(ctx, first)
	check(t, err)
	eventually(t, "the topic coming back with a new id", func() bool {
		g := r.current.Load()
		return c.CreateTopic(ctx, first, 1, nil) == nil && g != nil && len(g.Assigned) == 5 && g.Topics[first].ID != old
	})
}

// A new topic makes each member replace its ConsumerGroup, and so its id.
func TestGroupStaysPutWhenATopicAppears(t *testing.T) {
	t.Parallel()
	c, late := connect(t), unique("late")
	topic := newTopic(t, c, 6, nil).Topic
	var replicas []*replica
	for members := 1; members <= 3; members++ {
		replicas = append(replicas, enrol(t, open(t, c.cluster.Config), topic, late))
		for _, r := range replicas {
			r.holding(6 / members)
		}
	}
	var before [][]record.Partition
	for _, r := range replicas {
		before = append(before, r.holding(2).Assigned)
	}
	check(t, c.CreateTopic(bounded(t), late, 3, nil))
	for i, r := range replicas {
		var g *Generation
		eventually(t, "a share of both topics", func() bool {
			g = r.holding(3)
			return g.Assigned[0].Topic == late
		})
		if !slices.Equal(g.Assigned[1:], before[i]) {
			t.Errorf("%v became %v", before[i], g.Assigned)
		}
	}
	wantMembers(t, c, 3)
}

func TestGroupIsLeftDuringARebalance(t *testing.T) {
	t.Parallel()
	c := connect(t)
	c.cluster.Config.SessionTimeout = 5 * time.Minute // so that no id goes by itself
	topic := newTopic(t, c, 2, nil).Topic
	slow, known := enrol(t, c, topic), enrol(t, open(t, c.cluster.Config), topic)
	slow.holding(1)
	known.holding(1)
	flushed := make(chan struct{})
	finish := sync.OnceFunc(func() { close(flushed) })
	defer finish()
	flush := func(*Generation) { <-flushed }
	slow.flush.Store(&flush)
	newcomer := enrol(t, open(t, c.cluster.Config), topic)
	eventually(t, "the rebalance", func() bool { return slow.flush.Load() == nil && known.current.Load() == nil })

	known.leave()
	wantMembers(t, c, 2)
	newcomer.stop()
	finish()
	newcomer.leave()
	wantMembers(t, c, 1)
}

func TestGroupIsLeftWhileAJoinHangs(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	c.cluster.Config.SessionTimeout = 5 * time.Minute // so that the join would outlast the test
	r := enrol(t, c, newTopic(t, c, 1, nil).Topic)
	g, hanging := r.holding(1), make(chan bool, 1)
	cluster.ControlKey(int16(kmsg.JoinGroup), func(kmsg.Request) (kmsg.Response, error, bool) {
		hanging <- true
		return nil, nil, true
	})
	g.End()
	receive(t, hanging)
	r.stop()
	eventually(t, "leaving", func() bool {
		members, err := c.GroupMembers(t.Context())
		return err == nil && members == 0
	})
}

// ConsumerGroup forgets its id then, which the group would wait for.
func TestGroupDropsItsOldIDAfterAFailedJoin(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	c.cluster.Config.SessionTimeout = 5 * time.Minute
	r := enrol(t, c, newTopic(t, c, 1, nil).Topic)
	first := r.holding(1)
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.JoinGroup}, Err: kerr.GroupAuthorizationFailed})
	first.End()
	wantError(t, r.error(), c.cluster.Config.Group, c.cluster.Config.Brokers[0], "Read on the group")
	eventually(t, "a new generation", func() bool { return r.holding(1) != first })
	wantMembers(t, c, 1)
}

func TestGroupRejoins(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t, kfake.NumBrokers(3))
	p := newTopic(t, c, 1, nil)
	r := enrol(t, c, p.Topic)
	first := r.holding(1)
	cluster.RehashCoordinators()
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.OffsetCommit}, Err: kerr.CoordinatorLoadInProgress, Count: 2})
	check(t, first.Commit(t.Context(), map[record.Partition]Commit{p: {Offset: 1}}))
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, Err: kerr.UnknownMemberID})
	eventually(t, "a new generation", func() bool { return r.holding(1) != first })
}

func TestGroupCallsWorkAgainIfItReturns(t *testing.T) {
	c := connect(t)
	ctx, cancel := context.WithCancel(bounded(t))
	defer cancel()
	calls := 0
	c.RunGroup(ctx, GroupOptions{Topics: []string{newTopic(t, c, 1, nil).Topic}}, func(context.Context, *Generation) {
		if calls++; calls == 3 {
			cancel()
		}
	})
	if calls != 3 {
		t.Errorf("%d calls", calls)
	}
	wantMembers(t, c, 0)
}

func TestGroupLeavesADeafCoordinator(t *testing.T) {
	t.Parallel()
	cluster, c := fake(t)
	r := enrol(t, c, newTopic(t, c, 1, nil).Topic)
	r.holding(1)
	cluster.ControlKey(int16(kmsg.LeaveGroup), func(kmsg.Request) (kmsg.Response, error, bool) { return nil, nil, true })
	r.leave()
	wantMembers(t, c, 1)
}

func TestGroupExplainsASessionTimeout(t *testing.T) {
	cfg := settings(shared.Brokers)
	cfg.SessionTimeout = 20 * time.Hour
	c := open(t, cfg)
	wantError(t, enrol(t, c, newTopic(t, c, 1, nil).Topic).error(), "kafka.session_timeout", "group.max.session.timeout.ms")
}
