package consume

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/broker/group"
	"sigmawatch/internal/record"
)

// simGroup is the coordinator, with Kafka's states and error codes. The members and their leader are the real ones.
type simGroup struct {
	generation int32
	phase      phase
	members    map[string]*simMember // by id
	leader     string
}

type phase int

const (
	stable     phase = iota
	preparing        // it waits for every member to join
	completing       // it waits for the leader's assignments
)

type simMember struct {
	*replica
	joining                  bool
	lastBeat                 time.Time
	subscription, assignment []byte
}

func refusal(code kafka.Error) error { return conn.CodeError(int16(code)) }

// advanceGroup drops the members that have been silent for a session, and starts the next generation if it can.
func (w *world) advanceGroup() {
	g := &w.group
	for id, m := range g.members {
		if !m.joining && time.Since(m.lastBeat) > w.cfg.Kafka.SessionTimeout {
			delete(g.members, id)
			g.phase = preparing
		}
	}
	ids := slices.Sorted(maps.Keys(g.members))
	if g.phase != preparing || len(ids) == 0 || slices.ContainsFunc(ids, func(id string) bool { return !g.members[id].joining }) {
		return
	}
	g.generation, g.phase = g.generation+1, completing
	if g.members[g.leader] == nil {
		g.leader = ids[w.random.IntN(len(ids))]
	}
	for _, m := range g.members {
		m.joining, m.lastBeat = false, time.Now()
	}
	w.wake()
}

// evict drops every member, as if their sessions had run out.
func (w *world) evict() {
	clear(w.group.members)
	w.group.phase = preparing
}

// admit checks who a request comes from.
func (w *world) admit(as group.Identity) error {
	w.advanceGroup()
	switch m := w.group.members[as.ID]; {
	case m == nil:
		return refusal(kafka.UnknownMemberId)
	case as.Generation != w.group.generation:
		return refusal(kafka.IllegalGeneration)
	default:
		m.lastBeat = time.Now()
		return nil
	}
}

func (r *replica) noteClaim() {
	if !slices.ContainsFunc(slices.Collect(maps.Values(r.group.members)), func(m *simMember) bool { return m.replica == r }) {
		r.strayClaims++
	}
}

func (r *replica) RunGroup(ctx context.Context, options broker.GroupOptions, work func(context.Context, *broker.Member)) {
	group.Run(ctx, r, options, work)
}

// held waits, as a request that the coordinator holds, until ready has an answer.
func (r *replica) held(ctx context.Context, ready func() (bool, error)) (err error) {
	for done := false; !done; {
		done = r.await(ctx, simSession/4, func() (answered bool) {
			r.advanceGroup()
			answered, err = ready()
			return answered
		})
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if lost := r.travel(ctx, serverKafka); lost != nil {
		return lost
	}
	return err
}

func (r *replica) Join(ctx context.Context, id string, protocols []string, subscription []byte) (joined group.Joined, _ error) {
	g := &r.group
	if id == "" {
		joined.ID = fmt.Sprint("member", r.serial.Add(1))
		return joined, refusal(kafka.MemberIDRequired)
	}
	err := r.call(ctx, serverKafka, func() error {
		if g.members[id] == nil && r.lastID == id {
			return refusal(kafka.UnknownMemberId)
		}
		r.lastID, r.deaf = id, false
		g.members[id], g.phase = &simMember{replica: r, joining: true, subscription: subscription}, preparing
		r.wake()
		return nil
	})
	if err != nil {
		return joined, err
	}
	err = r.held(ctx, func() (bool, error) {
		if g.members[id] == nil {
			return true, refusal(kafka.UnknownMemberId)
		}
		joined = group.Joined{Identity: group.Identity{ID: id, Generation: g.generation}, Protocol: protocols[0], Subscriptions: map[string][]byte{}}
		for other, m := range g.members {
			if id == g.leader {
				joined.Subscriptions[other] = m.subscription
			}
		}
		return !g.members[id].joining, nil
	})
	return joined, err
}

func (r *replica) Sync(ctx context.Context, as group.Identity, assignments map[string][]byte) (assignment []byte, _ error) {
	g := &r.group
	err := r.call(ctx, serverKafka, func() error {
		err := r.admit(as)
		if err == nil && g.phase == completing && as.ID == g.leader {
			for id, m := range g.members {
				m.assignment = assignments[id]
			}
			g.phase = stable
			r.wake()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	err = r.held(ctx, func() (bool, error) {
		if err := r.admit(as); err != nil {
			return true, err
		}
		if g.phase == preparing {
			return true, refusal(kafka.RebalanceInProgress)
		}
		assignment = g.members[as.ID].assignment
		return g.phase == stable, nil
	})
	return assignment, err
}

// Heartbeat takes no time and meets no random fault: there are so many that replicas would hardly live.
func (r *replica) Heartbeat(_ context.Context, as group.Identity) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for time.Now().Before(r.pausedUntil) {
		pause := time.Until(r.pausedUntil)
		r.mu.Unlock()
		time.Sleep(pause)
		r.mu.Lock()
	}
	if r.dead || r.deaf || time.Now().Before(r.awayUntil[serverKafka]) {
		return errNetwork
	}
	if err := r.admit(as); err != nil || r.group.phase != preparing {
		return err
	}
	return refusal(kafka.RebalanceInProgress)
}

func (r *replica) Commit(ctx context.Context, as group.Identity, commits map[record.Partition]broker.Commit) error {
	return r.call(ctx, serverOffsets, func() error {
		if r.commitsFail {
			return errNetwork
		}
		if err := r.admit(as); err != nil {
			return err
		}
		if r.group.phase == completing {
			return refusal(kafka.RebalanceInProgress)
		}
		refusals := broker.CommitError{}
		for p, commit := range commits {
			if slices.Contains(r.forbidden, p) {
				refusals[p] = refusal(kafka.TopicAuthorizationFailed)
			} else {
				r.commit(p, commit)
			}
		}
		if len(refusals) > 0 {
			return refusals
		}
		return nil
	})
}

func (r *replica) Leave(ctx context.Context, id string) error {
	return r.call(ctx, serverKafka, func() error {
		delete(r.group.members, id)
		r.group.phase = preparing
		r.wake()
		return nil
	})
}
