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
	partitions  func(topic string) int32    // as of the last rebalance; 0 for a topic that is missing
	onEvent     func(anomaly.Event)         // may be nil

	// lastCall outlives the work by the flush budget: the group waits only so long for a member.
	lastCall context.Context
}

// gates bound the partitions that open at once, and so the connections. There are two, so that a
// partition that is still in memory never waits behind those that wait for Redis.
type gates struct{ loading, resuming chan struct{} }

// own runs the protocol, and starts it over when the checkpoint or the log changes under it.
func (w *worker) own(ctx context.Context) error {
	for pause := newPause(); ; {
		err := newSession(w).run(ctx)
		switch {
		case errors.Is(err, checkpoint.ErrFenced):
			w.log.Warn("someone else has written the checkpoint; loading it again")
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

// briefly gives one call a deadline, so that a server that has stopped answering cannot use up the
// time that the group allows for a rebalance.
func (w *worker) briefly(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout(w.cfg))
	defer cancel()
	return call(ctx)
}

func callTimeout(cfg *config.Config) time.Duration {
	return min(max(cfg.Kafka.SessionTimeout/4, time.Second), 5*time.Second)
}
