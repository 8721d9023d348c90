package consume

import (
	"context"

	"sigmawatch/internal/record"
)

// session is one unbroken run of a worker through the log.
type session struct {
	*worker
	stage    stage
	delivery delivery

	// Set when the session opens.
	topicID string
	lineage string // as it travels with a commit
	floor   int64  // the output of earlier records is already published

	outbox  outbox
	tally   tally
	horizon horizon
	now     int64 // when the batch in hand arrived, in Unix nanoseconds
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

func newSession(w *worker) *session {
	s := &session{worker: w, delivery: w.newDelivery(), horizon: newHorizon()}
	if w.p.source.internal {
		s.stage = newRoutedStage(s)
	} else {
		s.stage = newInputStage(s)
	}
	return s
}
