package consume

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

const awaitStartEvery = 200 * time.Millisecond

// begin applies `start: latest` or `warm` to a new group. One member does it for all partitions in one
// commit while the others wait, so a partition that has no commit afterwards is one that came later.
func (g *generation) begin(ctx context.Context) error {
	inputs := partitionsOf(g.Topics, slices.DeleteFunc(g.topicNames(), func(name string) bool { return g.sources[name].internal }))
	if g.cfg.Kafka.Start == config.StartEarliest || len(inputs) == 0 || len(g.Assigned) == 0 {
		return nil
	}
	for !g.begun {
		isNew, err := g.groupIsNew(ctx, inputs)
		switch {
		case err != nil:
		case !isNew:
			g.begun = true
		case slices.Contains(g.Assigned, inputs[0]):
			err = g.commitEnds(ctx, inputs)
		default:
			err = backoff.Sleep(ctx, awaitStartEvery)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// groupIsNew asks Redis first, because Kafka makes it wait for the transactions of a replica that died.
func (g *generation) groupIsNew(ctx context.Context, inputs []record.Partition) (bool, error) {
	stored, redisErr := g.hasCheckpoint(ctx, inputs)
	if stored {
		return false, nil
	}
	commits, err := g.kafka.Committed(ctx, inputs)
	// An offset may stay pending until the partition's new owner opens it.
	if errors.Is(err, broker.ErrOffsetPending) || err == nil && len(commits) > 0 {
		return false, nil
	}
	err = cmp.Or(redisErr, err)
	return err == nil, err
}

func (g *generation) hasCheckpoint(ctx context.Context, inputs []record.Partition) (bool, error) {
	for _, p := range inputs {
		if meta, err := g.redis.Meta(ctx, p); err != nil || meta.Exists() {
			return err == nil, err
		}
	}
	return false, nil
}

func (g *generation) commitEnds(ctx context.Context, inputs []record.Partition) error {
	bounds, err := g.kafka.Bounds(ctx, inputs)
	if err != nil {
		return err
	}
	commits := map[record.Partition]broker.Commit{}
	for _, p := range inputs {
		log := bounds[p]
		lineage := checkpoint.Lineage{TopicID: g.Topics[p.Topic].ID, LearnFrom: log.Start, AlertFrom: log.End}
		if g.appearedLate(p.Topic) {
			lineage.AlertFrom = log.Start
		} else if g.cfg.Kafka.Start == config.StartLatest {
			lineage.LearnFrom = log.End
		}
		commits[p] = broker.Commit{Offset: lineage.AlertFrom, Metadata: lineage.String()}
	}
	g.log.Info("starting a new group", "start", g.cfg.Kafka.Start)
	return g.Commit(ctx, commits)
}

// appearedLate reports whether all of a topic's records are younger than the daemon.
func (d *Daemon) appearedLate(topic string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.wasMissing[topic]
}
