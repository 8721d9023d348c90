package consume

import (
	"context"
	"log/slog"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// session is one unbroken ownership of one partition.
type session struct {
	*generation
	reporter // names the partition
	p        *partition
	stage    stage
	delivery delivery

	// Set when the session opens.
	topicID string
	lineage string // as it travels with a commit
	floor   int64  // the output of earlier records is already published

	outbox  outbox
	tally   tally
	horizon horizon
	now     int64         // when the batch in hand arrived, in Unix nanoseconds
	saveNow chan struct{} // asks for a checkpoint ahead of the interval
}

// stage is what a partition's records go through: that of an input topic, or of a repartition topic.
type stage interface {
	// decode reads a record and changes no state. An error means that it must be tried again later.
	decode(ctx context.Context, rec *record.Record) error
	// apply acts on the record that was last decoded.
	apply(rec *record.Record)
	// readUntil is told that every record written before a moment has been applied.
	readUntil(ctx context.Context, until moment) error
}

func newSession(g *generation, p *partition) *session {
	s := &session{
		generation: g, p: p, horizon: newHorizon(), saveNow: make(chan struct{}, 1),
		reporter: g.with(slog.String("topic", p.Topic), slog.Int("partition", int(p.Index))),
	}
	if p.source.internal {
		s.stage = newRoutedStage(s)
	} else {
		s.stage = newInputStage(s)
	}
	if g.cfg.Output.Delivery == config.ExactlyOnce {
		s.delivery = newTransactional(g, p.Partition)
	} else {
		s.delivery = &atLeastOnce{g: g, p: p.Partition}
	}
	return s
}
