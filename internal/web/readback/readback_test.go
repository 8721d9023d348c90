package readback

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/record"
)

// madeUp is a log in which keys take turns, and a record's time is its offset.
type madeUp struct {
	start, end, keys int64
	lastOfKey        int64 // after this offset the key is silent, unless it is zero
	value            []byte
	err              error
}

func (l *madeUp) Bounds(context.Context, []record.Partition) (map[record.Partition]broker.Bounds, error) {
	return map[record.Partition]broker.Bounds{{}: {Start: l.start, End: l.end}}, nil
}

func (l *madeUp) Follow(ctx context.Context, _ record.Partition, _ string, offset int64) <-chan broker.Fetched {
	out := make(chan broker.Fetched)
	go func() {
		defer close(out)
		for ; ; offset += 1000 {
			from, to := offset, min(offset+1000, l.end)
			fetched := broker.Fetched{Err: l.err, Next: to, Records: func(yield func(*record.Record, *broker.Skipped) bool) {
				for rec := (record.Record{Offset: from, Value: l.value}); rec.Offset < to && yield(&rec, nil); rec.Offset++ {
				}
			}}
			select {
			case out <- fetched:
			case <-ctx.Done():
				return
			}
		}
	}()
	return out
}

func (l *madeUp) read(t *testing.T, around int64, lead time.Duration) (Result, error) {
	readings, ours := make([]record.Reading, 1), []byte("pump")
	return Read(t.Context(), l, Query{
		Key: "pump", Around: around, Lead: lead, Limits: Limits{Records: 100_000, Bytes: 1 << 20, Time: time.Hour},
		Decode: func(_ context.Context, rec *record.Record) ([]record.Reading, error) {
			if readings[0] = (record.Reading{Time: rec.Offset}); rec.Offset%l.keys == 0 && (l.lastOfKey == 0 || rec.Offset <= l.lastOfKey) {
				readings[0].Key = ours
			}
			return readings, nil
		},
	})
}

func TestReadingsAroundAMoment(t *testing.T) {
	for name, test := range map[string]struct {
		log    madeUp
		around int64
		lead   time.Duration
		want   string // each stretch's first and last time
		most   int64  // records
	}{
		"a recent alert":       {madeUp{end: 1e9, keys: 10}, 1e9 - 500, 0, "999998500-999999990", 6000},
		"a young log":          {madeUp{start: 40, end: 100, keys: 10}, 70, 0, "40-90", 60},
		"an empty log":         {madeUp{start: 40, end: 40, keys: 10}, 70, 0, "", 0},
		"a long episode":       {madeUp{end: 100_000, keys: 10}, 90_000, 0, "85000-99990", 22_000},
		"a lead":               {madeUp{end: 100_000, keys: 10}, 99_900, 5000, "94900-99990", 6000},
		"just beyond the tail": {madeUp{end: 1e6, keys: 100}, 901_000, 0, "878300-999900", 200_000},
		"a rare key":           {madeUp{end: 1e9, keys: 50_000}, 1e9 - 10, 0, "999800000-999950000 cut", 200_000},
		"large records":        {madeUp{end: 1e9, keys: 100, value: make([]byte, 1024)}, 1e9 - 10, 0, "999998000-999999900 cut", 2048},
		"huge records":         {madeUp{end: 1000, keys: 1, value: make([]byte, 1<<19)}, 990, 0, "cut", 20},
	} {
		result, err := test.log.read(t, test.around, test.lead)
		var got []string
		for _, readings := range result.Stretches {
			first, last := readings[0].Time, readings[len(readings)-1].Time
			if got = append(got, fmt.Sprint(first, "-", last)); int64(len(readings)) != (last-first)/test.log.keys+1 {
				t.Errorf("%s: %d readings from %d to %d", name, len(readings), first, last)
			}
		}
		if result.Cut {
			got = append(got, "cut")
		}
		if text := strings.Join(got, " "); err != nil || text != test.want || result.Records > test.most {
			t.Errorf("%s: %q from %d records (%v), want %q from at most %d", name, text, result.Records, err, test.want, test.most)
		}
	}
}

func TestAMomentFarBackIsFoundByItsTime(t *testing.T) {
	const moment = 123_456_700
	for stretches, log := range map[int]madeUp{2: {end: 1e9, keys: 100}, 1: {end: 1e9, keys: 100, lastOfKey: moment}} {
		result, err := log.read(t, moment, 0)
		if err != nil || len(result.Stretches) != stretches || result.Cut || result.Records > 200_100 {
			t.Fatalf("%d stretches from %d records, cut %v: %v", len(result.Stretches), result.Records, result.Cut, err)
		}
		readings := result.Stretches[0]
		if first, last := readings[0].Time, readings[len(readings)-1].Time; first > moment-leastBefore*log.keys || last < moment {
			t.Errorf("readings from %d to %d", first, last)
		}
	}
}

func TestAFailedFetchIsReported(t *testing.T) {
	log := madeUp{end: 100, keys: 1, err: broker.ErrOutOfRange}
	if _, err := log.read(t, 50, 0); !errors.Is(err, broker.ErrOutOfRange) {
		t.Error(err)
	}
}
