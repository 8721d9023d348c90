package consume

// For those who read a rule's topic outside the group: the page, and `replay`.

import (
	"context"
	"errors"
	"slices"

	"sigmawatch/internal/record"
)

// NewReader finds a rule's readings in the records of the topic that holds its keys, and passes over bad
// ones. They are valid until the next call.
func (d *Daemon) NewReader(name string) func(context.Context, *record.Record) ([]record.Reading, error) {
	r := d.rules[slices.IndexFunc(d.rules, func(r *rule) bool { return r.Name == name })]
	decode := r.format.NewDecoder().Decode
	if r.route != nil {
		var p parcel
		decode = func(_ context.Context, rec *record.Record) ([]record.Reading, error) {
			if err := p.decode(rec.Value); err != nil || p.definition != r.route.definition || p.kind == parcelWatermark {
				return nil, err
			}
			return []record.Reading{p.reading(rec.Key)}, nil
		}
	}
	return func(ctx context.Context, rec *record.Record) ([]record.Reading, error) {
		readings, err := decode(ctx, rec)
		if errors.As(err, new(*record.Rejection)) {
			err = nil
		}
		return readings, err
	}
}

// RoutedFrom says where in the input the reading in a repartition topic's record came from, if it holds one.
func RoutedFrom(value []byte) (partition int32, at record.Position, isReading bool) {
	var p parcel
	err := p.decode(value)
	return p.partition, p.position, err == nil && p.kind != parcelWatermark
}
