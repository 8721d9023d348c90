package consume

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"sigmawatch/internal/decode"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
)

// inputStage takes the records of an input topic through each of its rules.
type inputStage struct {
	s      *session
	lanes  []lane
	origin record.Origin
}

// lane is one rule's way through the partition. It ends in a table, or under `repartition` in a router.
type lane struct {
	rule    *rule
	decoder *decode.Decoder
	table   *table
	router  *router

	// What the rule found in the record in hand.
	readings  []record.Reading
	rejection *record.Rejection
}

func newInputStage(s *session) *inputStage {
	stage := &inputStage{s: s, origin: record.Origin{Partition: s.p.Partition}}
	for _, r := range s.p.source.rules {
		l := lane{rule: r, decoder: r.format.NewDecoder()}
		if i := slices.IndexFunc(s.p.tables, func(t *table) bool { return t.rule == r }); i >= 0 {
			l.table = s.p.tables[i]
		} else {
			l.router = &router{s: s, rule: r}
		}
		stage.lanes = append(stage.lanes, l)
	}
	return stage
}

// decode serves every rule before any applies, so that a record is absorbed whole or not at all.
func (in *inputStage) decode(ctx context.Context, rec *record.Record) error {
	for i := range in.lanes {
		l := &in.lanes[i]
		var err error
		l.readings, err = l.decoder.Decode(ctx, rec)
		if l.rejection = nil; err != nil && !errors.As(err, &l.rejection) {
			return err
		}
	}
	return nil
}

func (in *inputStage) apply(rec *record.Record) {
	s := in.s
	in.origin.Epoch, in.origin.Offset, in.origin.Quiet = s.p.progress.Epoch, rec.Offset, rec.Offset < s.p.progress.AlertFrom
	found := 0
	var rejecting *lane // a record that several rules reject counts once
	for i := range in.lanes {
		l := &in.lanes[i]
		for j := range l.readings {
			in.origin.Index = int32(j)
			if rejection := in.pass(l, &l.readings[j], rec); l.rejection == nil {
				l.rejection = rejection
			}
		}
		found += len(l.readings)
		if rejecting == nil && l.rejection != nil {
			rejecting = l
		}
	}
	s.tally.records++
	switch {
	case rejecting != nil:
		in.reject(rec, rejecting)
	case found > 0:
	case rec.Value == nil:
		s.tally.tombstones++
	default:
		s.tally.filtered++
	}
}

func (in *inputStage) pass(l *lane, reading *record.Reading, rec *record.Record) *record.Rejection {
	if l.router != nil {
		return l.router.send(reading, &in.origin)
	}
	if rec.Ahead != nil && bytes.Equal(rec.Key, reading.Key) { // then the next records' keys are likely the rule's too
		l.table.Expect(rec.Ahead)
	}
	outcome, rejection := in.s.judge(l.table, reading, in.origin.Position(), &in.origin)
	if outcome == engine.Created {
		in.s.checkSpread(l.rule, reading.Key, rec)
	}
	return rejection
}

func (in *inputStage) reject(rec *record.Record, by *lane) {
	s := in.s
	s.reject(rec.Offset, 1, by.rule.Name, by.rejection)
	if topic := s.cfg.Output.DeadLetterTopic; topic != "" && rec.Offset >= s.floor {
		s.outbox.addDeadLetter(topic, s.p.Partition, rec, by.rule.Name, by.rejection)
	}
}

func (in *inputStage) readUntil(ctx context.Context, until moment) error {
	for i := range in.lanes {
		switch l := &in.lanes[i]; {
		case !until.settledFor(l.rule):
		case l.router != nil:
			l.router.sendWatermark(until.at)
		default:
			if err := in.s.sweep(ctx, l.table, until.at); err != nil {
				return err
			}
		}
	}
	return nil
}
