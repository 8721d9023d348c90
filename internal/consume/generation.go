package consume

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/config"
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
			failures[i] = g.newWorker(p).own(ctx)
			end(failures[i])
		})
	}
	workers.Go(func() { end(g.commits.run(ctx, func(err error) { d.failed(metrics.Commit, err) })) })
	workers.Go(func() { g.watchLag(ctx, partitions) })
	workers.Wait()
	flushing, cancel := context.WithTimeout(lastCall, callTimeout(d.cfg))
	defer cancel()
	_ = g.commits.flush(flushing) // for the partitions that could make no last checkpoint
	for _, err := range failures {
		if fatal(err) {
			return err
		}
	}
	return nil
}

func (g *generation) newWorker(p *partition) *worker {
	return &worker{
		reporter: g.with(slog.String("topic", p.Topic), slog.Int("partition", int(p.Index))),
		p:        p, cfg: g.cfg, kafka: g.kafka, redis: g.redis, gates: g.gates, onEvent: g.OnEvent, lastCall: g.lastCall,
		confirm:    g.Confirm,
		partitions: func(topic string) int32 { return g.Topics[topic].Partitions },
		newDelivery: func() delivery {
			if g.cfg.Output.Delivery == config.ExactlyOnce {
				return newTransactional(g.kafka, g.Membership, p.Partition, g.outputsOf(p.Topic))
			}
			return &atLeastOnce{kafka: g.kafka, commits: g.commits, p: p.Partition}
		},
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
