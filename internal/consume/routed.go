package consume

import (
	"context"
	"errors"
	"time"

	"sigmawatch/internal/record"
)

// routedStage takes the records of a repartition topic to the rule's keys.
type routedStage struct {
	s          *session
	table      *table
	watermarks map[int32]int64 // by input partition

	// The record in hand.
	parcel    parcel
	rejection *record.Rejection
	reading   record.Reading
	origin    record.Origin
}

func newRoutedStage(s *session) *routedStage {
	return &routedStage{s: s, table: s.p.tables[0], watermarks: map[int32]int64{}}
}

func (r *routedStage) decode(_ context.Context, rec *record.Record) error {
	r.rejection = nil
	if err := r.parcel.decode(rec.Value); err != nil && !errors.As(err, &r.rejection) {
		return err
	}
	return nil
}

func (r *routedStage) apply(rec *record.Record) {
	s, p, rule := r.s, &r.parcel, r.table.rule
	if rule.Window != nil {
		r.table.ExpectInputs(s.partitions(rule.Topic))
	}
	switch {
	case r.rejection != nil:
	case p.definition != rule.route.definition:
		r.passOver(rec.Offset)
	case p.kind == parcelWatermark:
		r.watermarks[p.partition] = max(r.watermarks[p.partition], p.time)
		r.caughtUp(rec.Offset)
	case r.isNew(p):
		r.reading = p.reading(rec.Key)
		r.origin = record.Origin{
			Partition: record.Partition{Topic: rule.Topic, Index: p.partition},
			Epoch:     p.position.Epoch, Offset: p.position.Offset, Index: p.position.Index,
			Quiet: p.kind == parcelQuiet || rec.Offset < s.p.progress.AlertFrom,
		}
		_, r.rejection = s.judge(r.table, &r.reading, record.Position{Epoch: s.p.progress.Epoch, Offset: rec.Offset}, &r.origin)
	}
	if r.rejection != nil {
		s.reject(rec.Offset, 1, rule.Name, r.rejection)
	}
}

// passOver drops a reading of something else than the rule measures. A rebuild meets old ones, which is no news.
func (r *routedStage) passOver(offset int64) {
	if r.parcel.kind == parcelWatermark || !r.s.firstSight(offset) {
		return
	}
	if log := r.s.limitedLog("definition"); log != nil {
		log.Warn("readings that were routed under another definition of the rule are dropped; all replicas must have the same rules",
			"rule", r.table.rule.Name, "offset", offset)
	}
}

// isNew drops what a router has sent again. Routers send in order and leave no gaps, so one mark for
// each of their logs is enough.
func (r *routedStage) isNew(p *parcel) bool {
	progress := &r.s.p.progress
	if last, known := progress.Routed[p.stream]; known && !p.position.After(last) {
		return false
	}
	if progress.Routed == nil {
		progress.Routed = map[uint64]record.Position{}
	}
	progress.Routed[p.stream] = p.position
	return true
}

// readUntil goes by the input partition that is furthest behind.
func (r *routedStage) readUntil(ctx context.Context, until moment) error {
	inputs := r.s.partitions(r.table.rule.Topic)
	if inputs == 0 || !until.settledFor(r.table.rule) {
		return nil
	}
	at := until.at.UnixNano()
	for partition := range inputs {
		at = min(at, r.watermarks[partition])
	}
	if at == 0 {
		return nil
	}
	return r.s.sweep(ctx, r.table, time.Unix(0, at))
}
