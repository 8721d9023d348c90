package consume

// A tenure keeps a worker on each partition that the replica holds. A rebalance touches only those that
// move, and they go in steps: each waits until the heir has restored the one before. So a partition is dark
// for its own checkpoint and restore, and not for those of all the others.

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/config"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

const (
	// stepKeys is how many keys move at once, unless one partition has more: about a second's work for the heir.
	stepKeys = 100_000
	// drainAtMost is how long a stopping replica goes by steps. With the last checkpoint and the leave, it
	// fits into the shortest grace period that the chart allows.
	drainAtMost = 7 * time.Second
)

// tenure is an unbroken membership of the group. One goroutine, in run, owns its fields.
type tenure struct {
	d       *Daemon
	member  *broker.Member
	commits *committer
	life    context.Context // ends when the membership does
	helpers sync.WaitGroup

	round   int // of the last share that was followed
	workers map[record.Partition]*worker
	ended   chan *worker
	heirs   <-chan struct{} // closed when the last step has arrived; nil if none is on its way

	leaving bool // every partition is to go
	hurried bool // and all at once
	failure error
}

// serve runs a tenure until life ends, or until stopping has and the partitions are handed over.
func (d *Daemon) serve(stopping, life context.Context, member *broker.Member) error {
	life, end := context.WithCancel(life)
	t := &tenure{
		d: d, member: member, commits: newCommitter(member), life: life,
		workers: map[record.Partition]*worker{}, ended: make(chan *worker),
	}
	defer t.helpers.Wait()
	defer end()
	defer d.setMember(false)
	t.helpers.Go(func() { t.commits.run(life, func(err error) { d.failed(metrics.Commit, err) }) })
	t.helpers.Go(func() { d.watchLag(life, member) })
	return t.run(stopping.Done())
}

func (t *tenure) run(stop <-chan struct{}) error {
	var drained <-chan time.Time
	for lost := t.life.Done(); !t.leaving || len(t.workers) > 0; {
		share, changed := t.member.Share()
		if share.Round > 0 && (t.hurried || t.life.Err() == nil) {
			t.follow(share)
		}
		select {
		case <-changed:
		case <-t.heirs:
			t.heirs = nil
		case w := <-t.ended:
			delete(t.workers, w.p.Partition)
			if fatal(w.result) {
				t.leaving, t.hurried, t.failure = true, true, w.result
			}
		case <-stop:
			stop, t.leaving, drained = nil, true, time.After(min(t.d.cfg.Kafka.SessionTimeout/3, drainAtMost))
		case <-drained:
			t.hurried = true
		case <-lost:
			lost, t.leaving, t.hurried = nil, true, true
			t.d.setMember(false)
		}
	}
	return t.failure
}

// follow brings the workers one move closer to the share.
func (t *tenure) follow(share broker.Share) {
	var due []*worker           // at work on a partition that is to go
	var idle []record.Partition // to go, and no longer worked on
	stopping := false           // a step is under way
	for _, p := range share.Held() {
		stays := !t.leaving && slices.Contains(share.Assigned, p)
		switch w := t.workers[p]; {
		case w == nil && stays:
			t.start(p, share.Topics)
		case w == nil:
			idle = append(idle, p)
		case t.hurried, stays && w.routesChanged(share.Topics): // then another takes its place
			w.stop()
		case stays:
		case w.handingOver:
			stopping = true
		default:
			due = append(due, w)
		}
	}
	if share.Round != t.round && !t.hurried {
		t.joined(share)
	}
	switch {
	case stopping, t.hurried:
	case len(idle) > 0:
		t.release(idle, len(due) > 0)
	case share.Heirs == 0:
		for _, w := range due {
			w.handingOver = true
			w.stop()
		}
	case t.heirs == nil && (share.Settled || t.leaving): // what is released during a rebalance waits for the next
		t.handOver(firstStep(due, t.d.stepKeys))
	}
}

// joined takes note of a rebalance. While no topic can be read, memory is kept for their return.
func (t *tenure) joined(share broker.Share) {
	t.d.metrics.Rebalances.Add(float64(share.Round - t.round))
	t.round = share.Round
	t.d.log.Info("joined the group", "group", t.d.cfg.Kafka.Group, "partitions", names(share.Assigned),
		"incoming", share.Incoming, "outgoing", names(share.Revoked))
	if len(share.Topics) > 0 {
		t.d.forgetAllBut(share.Held())
	}
	t.d.setMember(len(share.Topics) > 0 && share.Incoming == 0)
}

func (t *tenure) start(name record.Partition, topics map[string]broker.Topic) {
	d, p := t.d, t.d.remember(name)
	ctx, stop := context.WithCancel(t.life)
	lastCall, release := outlive(ctx, d.cfg.Kafka.SessionTimeout/2)
	w := &worker{
		reporter: d.with(slog.String("topic", p.Topic), slog.Int("partition", int(p.Index))),
		p:        p, cfg: d.cfg, kafka: d.kafka, redis: d.redis, gates: d.gates, onEvent: d.OnEvent,
		confirm: t.member.Confirm, topics: topics, saveNow: make(chan struct{}, 1),
		stop: stop, done: ctx.Done(), lastCall: lastCall,
		newDelivery: func() delivery {
			if d.cfg.Output.Delivery == config.ExactlyOnce {
				return newTransactional(d.kafka, t.member, p.Partition, d.outputsOf(p.Topic))
			}
			return &atLeastOnce{kafka: d.kafka, commits: t.commits, p: p.Partition}
		},
	}
	t.workers[name] = w
	t.helpers.Go(func() {
		w.result = w.retry(ctx, metrics.Restore, func(ctx context.Context) error { return d.begin(ctx, t.member, p) })
		if w.result == nil {
			w.result = w.own(ctx)
		}
		stop()
		if _, unsent := t.commits.unsent(name); unsent { // it could make no last checkpoint
			_ = w.briefly(lastCall, t.commits.flush)
			t.commits.drop(name)
		}
		release()
		t.ended <- w
	})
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
