package group

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

const (
	leaveTimeout = 2 * time.Second
	// overlap is how long a member's old id stays in the group while its new one joins. Were both
	// absent for a moment, the others could be given its partitions.
	overlap = 200 * time.Millisecond
)

// join takes part in one rebalance. The generation's work ends with ctx.
func (m *member) join(ctx context.Context, topics map[string]conn.Topic) (*Generation, error) {
	m.balancer.want(topics)
	names := slices.Sorted(maps.Keys(topics))
	var joined *kafka.Generation
	err := conn.Persist(ctx, conn.CoordinatorPatience, conn.CoordinatorBusy, func() (err error) {
		joined, err = m.next(ctx, names)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("joining %s: %w", m.cluster.Group(), err)
	}
	g := &Generation{Topics: topics, cluster: m.cluster, id: joined.ID, member: joined.MemberID}
	for _, name := range names {
		for _, assigned := range joined.Assignments[name] {
			// Another member may have seen partitions that this one has not. Its next look will rejoin.
			if index := int32(assigned.ID); index < topics[name].Partitions {
				g.Assigned = append(g.Assigned, record.Partition{Topic: name, Index: index})
			}
		}
	}
	m.id = joined.MemberID
	m.balancer.own(g.id, g.Assigned)
	g.working, g.end = context.WithCancel(ctx)
	m.group.hold(joined, g.end)
	return g, nil
}

// next lets the ConsumerGroup rejoin. It replaces one that has failed or has other topics.
func (m *member) next(ctx context.Context, topics []string) (*kafka.Generation, error) {
	if m.group == nil || !slices.Equal(m.group.topics, topics) {
		if err := m.replaceGroup(ctx, topics); err != nil {
			return nil, err
		}
	}
	joined, err := m.group.next(ctx)
	if err != nil && ctx.Err() == nil {
		m.closeGroup(0)
		m.cluster.ForgetCoordinator(m.cluster.Group())
		if errors.Is(err, kafka.UnknownMemberId) {
			m.id = ""
		}
	}
	return joined, err
}

func (m *member) replaceGroup(ctx context.Context, topics []string) error {
	coordinator, err := m.cluster.FindCoordinator(ctx, m.cluster.Group())
	if err != nil {
		return err
	}
	m.closeGroup(0)
	if m.group, err = openGroup(m.cluster, coordinator, topics, &m.balancer); err != nil {
		return err
	}
	if m.id != "" {
		_ = backoff.Sleep(ctx, min(overlap, m.beatInterval()))
		m.resign(ctx)
	}
	return nil
}

func (m *member) closeGroup(grace time.Duration) {
	if m.group != nil {
		m.group.close(grace)
		m.group = nil
	}
}

// leave spares the others the wait for this member's session to run out. It works after ctx has ended.
func (m *member) leave(ctx context.Context) {
	if m.id == "" && m.group != nil && m.group.asked.Load() {
		// Only the answer to a first join tells the id to leave with. It gets the time of a flush.
		m.closeGroup(m.cluster.Config.SessionTimeout / 2)
	}
	m.closeGroup(0)
	m.resign(ctx)
	m.balancer.own(0, nil)
}

// resign takes the member's id out of the group. ConsumerGroup would first wait for a rebalance to
// end, and forgets the id if a join fails.
func (m *member) resign(ctx context.Context) {
	if m.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	c := m.cluster
	request := &kafka.LeaveGroupRequest{GroupID: c.Config.Group, Members: []kafka.LeaveGroupRequestMember{{ID: m.id}}}
	m.id = ""
	err := conn.InvokeCoordinator(ctx, c, c.Group(), (*kafka.Client).LeaveGroup, request, func(r *kafka.LeaveGroupResponse) error { return r.Error })
	if err != nil && !errors.Is(err, conn.ErrFenced) {
		c.Log.Warn("could not leave the group: its partitions wait for the session timeout", "error", err)
	}
}
