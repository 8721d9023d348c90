package consume

import (
	"context"
	"errors"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
)

// worker looks after one partition for as long as the replica has it. These fields are all that it can reach.
type worker struct {
	reporter // names the partition
	p        *partition

	cfg         *config.Config
	kafka       Kafka
	redis       Redis
	gates       gates
	newDelivery func() delivery
	confirm     func(context.Context) error // returns nil while the replica is a member of the group
	topics      map[string]broker.Topic     // as of its start
	onEvent     func(anomaly.Event)         // may be nil

	saveNow chan struct{} // asks for a checkpoint ahead of the interval
	stop    context.CancelFunc
	done    <-chan struct{} // closed by stop
	// lastCall outlives the work by the flush budget: an heir, or Kubernetes, waits only so long.
	lastCall context.Context

	// These are for the tenure.
	handingOver bool
	result      error
}

// partitions is 0 for a topic that is missing.
func (w *worker) partitions(topic string) int32 { return w.topics[topic].Partitions }

// gates bound the partitions that open at once, and so the connections. There are two, so that a
// partition that is still in memory never waits behind those that wait for Redis.
type gates struct{ loading, resuming chan struct{} }

// own runs the protocol until ctx ends or only a person can help. It starts over when the checkpoint or the
// log changes under it: the next session finds out what became of them, and says so.
func (w *worker) own(ctx context.Context) error {
	for pause := newPause(); ; {
		err := newSession(w).run(ctx)
		if fatal(err) || ctx.Err() != nil {
			return err
		}
		if errors.Is(err, checkpoint.ErrFenced) {
			w.log.Warn("someone else has written the checkpoint; loading it again")
		}
		if err := pause.Wait(ctx); err != nil {
			return err
		}
	}
}

// briefly gives one call a deadline, so that a server that has stopped answering cannot use up the
// flush budget.
func (w *worker) briefly(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout(w.cfg))
	defer cancel()
	return call(ctx)
}

func callTimeout(cfg *config.Config) time.Duration {
	return min(max(cfg.Kafka.SessionTimeout/4, time.Second), 5*time.Second)
}
