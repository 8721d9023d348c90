package replay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/config"
	"sigmawatch/internal/consume"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/history"
)

// Under `repartition` a key's readings come from several partitions, in an order that was a race between
// the daemon's workers. Only the repartition topic knows how that went. Replay takes nothing but the order
// from it, and the readings from the input, so a rule that has been changed is still applied as it stands.

// maxWaiting bounds the readings that wait for their turn. Workers send a batch at a time, so few do.
const maxWaiting = 1 << 18

// findRouted returns the rule's repartition topic, if that has the order of the whole input.
func (t *Topics) findRouted(ctx context.Context, rule *config.Rule, topic string) []history.Log {
	inputs := t.logs[rule.Topic]
	if !rule.Repartition || len(inputs) == 1 || rule.Window != nil { // windows wait for every input, so the order is all one to them
		return nil
	}
	routed, err := history.Find(ctx, t.kafka, topic)
	switch {
	case errors.Is(err, broker.ErrUnknownTopic), err == nil && !slices.ContainsFunc(routed, func(log history.Log) bool { return log.End > 0 }):
		return nil // the rule has not run
	case err != nil:
		t.note("rule %s: partitions are merged by timestamp, and perhaps not as the daemon merged them: topic %s: %v", rule.Name, topic, err)
		return nil
	case slices.ContainsFunc(routed, func(log history.Log) bool { return log.Start > 0 }),
		slices.ContainsFunc(inputs, func(log history.Log) bool { return t.lineages[log.Partition].LearnFrom > log.Start }):
		t.note("rule %s: partitions are merged by timestamp, and perhaps not as the daemon merged them: topic %s lacks the start of the input", rule.Name, topic)
		return nil
	}
	return routed
}

// followRouted reads the input as far as it has been routed, and judges it in that order.
func (t *Topics) followRouted(ctx context.Context, p *pass, inputs *history.Reader) error {
	routed, err := history.Open(ctx, t.kafka, p.routed, func(int64) {})
	if err != nil {
		return err
	}
	defer routed.Close()
	run := p.runs[0]
	room := &waitingRoom{next: run.first, byKey: map[sourceKey][]*waiting{}}
	run.first = room
	defer func() { run.first = room.next }()
	for {
		entry, err := routed.Next()
		switch {
		case errors.Is(err, io.EOF):
			return room.releaseBeyond(0)
		case err != nil:
			return err
		case entry.Record == nil:
			continue
		}
		index, position, isReading := consume.RoutedFrom(entry.Record.Value)
		source := record.Partition{Topic: run.Rule.Topic, Index: index}
		if !isReading || position.Epoch != t.lineages[source].Epoch {
			continue
		}
		if err := t.takeAll(p, func() (*history.Entry, error) { return inputs.NextOf(source, position.Offset) }); err != nil {
			return err
		}
		if err := room.release(sourceKey{index, string(entry.Record.Key)}, position); err != nil {
			return err
		}
	}
}

// waitingRoom is the stage in which readings wait until the repartition topic names them.
type waitingRoom struct {
	next  stage
	all   []*waiting // in the order in which they came
	byKey map[sourceKey][]*waiting
}

type sourceKey struct {
	partition int32
	key       string
}

type waiting struct {
	at      place
	reading [1]record.Reading
	gone    bool
}

func (w *waiting) key() sourceKey { return sourceKey{w.at.partition, string(w.reading[0].Key)} }

func (r *waitingRoom) hold(at place, readings []record.Reading) error {
	for _, reading := range readings {
		reading.Key = bytes.Clone(reading.Key)
		w := &waiting{at: at, reading: [1]record.Reading{reading}}
		key := w.key()
		r.all, r.byKey[key] = append(r.all, w), append(r.byKey[key], w)
		at.Index++
	}
	return r.releaseBeyond(maxWaiting)
}

// release passes on a key's readings up to a position. One that was routed twice is gone the second time.
func (r *waitingRoom) release(key sourceKey, upTo record.Position) error {
	queue := r.byKey[key]
	for ; len(queue) > 0 && !queue[0].at.After(upTo); queue = queue[1:] {
		queue[0].gone = true
		if err := r.next.hold(queue[0].at, queue[0].reading[:]); err != nil {
			return err
		}
	}
	if r.byKey[key] = queue; len(queue) == 0 {
		delete(r.byKey, key)
	}
	return nil
}

// releaseBeyond gives up on the oldest readings, which the daemon cannot have routed.
func (r *waitingRoom) releaseBeyond(limit int) error {
	for ; len(r.all) > limit || len(r.all) > 0 && r.all[0].gone; r.all = r.all[1:] {
		if oldest := r.all[0]; !oldest.gone {
			if err := r.release(oldest.key(), oldest.at.Position); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *waitingRoom) finish() error { return errors.Join(r.releaseBeyond(0), r.next.finish()) }
