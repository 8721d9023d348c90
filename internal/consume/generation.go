package consume

import (
	"context"
	"errors"
	"sync"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// generation is the time from one rebalance to the next.
type generation struct {
	*Daemon
	Membership
	commits *committer
	// lastCall outlives the generation by the flush budget: the group waits only so long for a member.
	lastCall context.Context
}

// serve runs the assigned partitions until the generation ends, or until one of them ends it.
func (d *Daemon) serve(ctx context.Context, membership Membership) error {
	d.metrics.Rebalances.Inc()
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	lastCall, release := outlive(ctx, d.cfg.Kafka.SessionTimeout/2)
	defer release()
	g := &generation{Daemon: d, Membership: membership, commits: newCommitter(membership.Commit), lastCall: lastCall}

	partitions := d.assign(membership.Assigned)
	d.log.Info("joined the group", "group", d.cfg.Kafka.Group, "partitions", names(membership.Assigned))
	defer d.resign()

	if err := g.retry(ctx, metrics.Restore, g.begin); err != nil {
		return err
	}
	var workers sync.WaitGroup
	failures := make([]error, len(partitions))
	for i, p := range partitions {
		workers.Go(func() {
			failures[i] = g.own(ctx, p)
			end(failures[i])
		})
	}
	workers.Go(func() { end(g.commits.run(ctx, func(err error) { d.failed(metrics.Commit, err) })) })
	workers.Go(func() { g.watchLag(ctx, partitions) })
	workers.Wait()
	_ = g.briefly(lastCall, g.commits.flush) // for the partitions that could make no last checkpoint
	for _, err := range failures {
		if fatal(err) {
			return err
		}
	}
	return nil
}

// own runs the protocol on one partition, and starts it over when the checkpoint or the log changes under it.
func (g *generation) own(ctx context.Context, p *partition) error {
	for pause := newPause(); ; {
		err := newSession(g, p).run(ctx)
		switch {
		case errors.Is(err, checkpoint.ErrFenced):
			g.log.Warn("someone else has written the checkpoint; loading it again", "topic", p.Topic, "partition", p.Index)
		case errors.Is(err, broker.ErrOutOfRange), errors.Is(err, broker.ErrRecreated):
			// The next session finds out what became of the log, and says so.
		default:
			return err
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// assign keeps the memory of the partitions that stay, and drops that of the others.
func (d *Daemon) assign(assigned []record.Partition) []*partition {
	d.mu.Lock()
	defer d.mu.Unlock()
	before := d.partitions
	d.partitions, d.member = map[record.Partition]*partition{}, true
	partitions := make([]*partition, len(assigned))
	for i, name := range assigned {
		if partitions[i] = before[name]; partitions[i] == nil {
			partitions[i] = newPartition(name, d.sources[name.Topic])
		}
		d.partitions[name] = partitions[i]
		delete(before, name)
	}
	for _, p := range before {
		p.forget()
	}
	return partitions
}

func (d *Daemon) resign() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.member = false
}

// outlive returns a context that ends some time after ctx does.
func outlive(ctx context.Context, by time.Duration) (_ context.Context, release func()) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = backoff.Sleep(longer, by)
		cancel()
	})
	return longer, func() {
		stop()
		cancel()
	}
}

func names(partitions []record.Partition) []string {
	texts := make([]string, len(partitions))
	for i, p := range partitions {
		texts[i] = p.String()
	}
	return texts
}
