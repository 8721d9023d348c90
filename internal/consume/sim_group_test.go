package consume

import (
	"context"
	"slices"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/record"
)

// simGroup is the coordinator. As in Kafka, a rebalance waits for the members to rejoin, and drops those
// that are silent for a session timeout.
type simGroup struct {
	generation int
	members    []*replica
	stale      bool // a rebalance is being prepared
	homes      map[record.Partition]*replica
}

type simMember struct {
	waiting  bool
	lastBeat time.Time
	assigned []record.Partition
	topics   map[string]broker.Topic
}

const simHeartbeat = time.Second

// rebalance starts the next generation, if it is due and can be.
func (w *world) rebalance(topics []string) {
	g := &w.group
	g.members = slices.DeleteFunc(g.members, func(r *replica) bool {
		expired := time.Since(r.member.lastBeat) > simSession
		g.stale = g.stale || expired
		return expired
	})
	if !g.stale || len(g.members) == 0 || slices.ContainsFunc(g.members, func(r *replica) bool { return !r.member.waiting }) {
		return
	}
	g.generation, g.stale = g.generation+1, false
	for _, r := range g.members {
		r.member = simMember{lastBeat: time.Now(), topics: w.describe(topics)}
	}
	homes := map[record.Partition]*replica{}
	for _, p := range partitionsOf(w.describe(topics), topics) {
		if homes[p] = g.homes[p]; !slices.Contains(g.members, homes[p]) || w.random.IntN(3) == 0 {
			homes[p] = g.members[w.random.IntN(len(g.members))]
		}
		homes[p].member.assigned = append(homes[p].member.assigned, p)
	}
	g.homes = homes
	w.wake()
}

func (r *replica) confirm(generation int) error {
	if generation != r.group.generation || !slices.Contains(r.group.members, r) {
		return broker.ErrFenced
	}
	return nil
}

func (r *replica) noteClaim() {
	if !slices.Contains(r.group.members, r) {
		r.strayClaims++
	}
}

// beat tells the coordinator that the replica is alive, unless it is not.
func (r *replica) beat(topics []string) (heard bool) {
	if r.dead || r.deaf || time.Now().Before(r.pausedUntil) || time.Now().Before(r.awayUntil[serverKafka]) {
		return false
	}
	r.member.lastBeat = time.Now()
	r.rebalance(topics)
	return true
}

func (r *replica) Join(ctx context.Context, options broker.GroupOptions, work func(context.Context, Membership)) {
	for ctx.Err() == nil {
		topics, err := r.Topics(ctx, options.Topics)
		if err != nil {
			_ = backoff.Sleep(ctx, simHeartbeat)
			continue
		}
		options.OnTopics(topics)
		membership, generation, joined := r.rejoin(ctx, options.Topics)
		if !joined {
			continue
		}
		during, end := context.WithCancel(ctx)
		r.running.Go(func() {
			defer end()
			for over := false; !over && backoff.Sleep(during, simHeartbeat) == nil; {
				r.mu.Lock()
				over = r.beat(options.Topics) && (r.group.stale || r.confirm(generation) != nil)
				r.mu.Unlock()
			}
		})
		work(during, membership)
		end()
	}
	r.do(func() {
		if !r.dead {
			r.group.members, r.group.stale = slices.DeleteFunc(r.group.members, func(m *replica) bool { return m == r }), true
		}
	})
}

func (r *replica) rejoin(ctx context.Context, topics []string) (_ Membership, generation int, joined bool) {
	var member simMember
	for asked := false; !joined && ctx.Err() == nil; {
		joined = r.await(ctx, simHeartbeat, func() bool {
			if r.dead || time.Now().Before(r.pausedUntil) {
				return false
			}
			if known := slices.Contains(r.group.members, r); !known || !asked {
				if !known {
					r.group.members = append(r.group.members, r)
				}
				asked, r.member.waiting, r.group.stale, r.deaf = true, true, true, false
			}
			r.beat(topics)
			member, generation = r.member, r.group.generation
			return !member.waiting
		})
	}
	return Membership{
		Assigned: member.assigned, Topics: member.topics,
		Confirm: func(ctx context.Context) error {
			return r.call(ctx, serverKafka, func() error { return r.confirm(generation) })
		},
		Commit: func(ctx context.Context, commits map[record.Partition]broker.Commit) error {
			return r.call(ctx, serverOffsets, func() error {
				if err := r.confirm(generation); err != nil {
					return err
				}
				for p, commit := range commits {
					r.commit(p, commit)
				}
				return nil
			})
		},
		Transactor: func(ctx context.Context, p record.Partition, outputs []string) (Transactor, error) {
			t := &simTransactor{r: r, p: p, generation: generation, outputs: outputs}
			return t, r.call(ctx, serverKafka, func() error {
				r.noteClaim()
				if commit, pending := r.lateCommits[p]; pending {
					r.commit(p, commit)
					delete(r.lateCommits, p)
				}
				r.unmarked = slices.DeleteFunc(r.unmarked, func(other record.Partition) bool { return other == p })
				r.producers[p]++
				t.epoch = r.producers[p]
				return nil
			})
		},
	}, generation, joined
}
