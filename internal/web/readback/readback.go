// Package readback finds a key's readings around a moment in a partition's log, at a bounded cost.
package readback

import (
	"context"
	"errors"
	"slices"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/record"
)

// Log is a *broker.Client that follows no partition for anyone else.
type Log interface {
	Bounds(ctx context.Context, partitions []record.Partition) (map[record.Partition]broker.Bounds, error)
	Follow(ctx context.Context, p record.Partition, topicID string, offset int64) <-chan broker.Fetched
}

// Limits bound one stretch of the log. Read reads two at most.
type Limits struct {
	Records, Bytes int64
	Time           time.Duration
}

// Query says what to look for.
type Query struct {
	Partition record.Partition
	Key       string
	Around    int64         // Unix nanoseconds
	Lead      time.Duration // the least that the readings before Around should span
	Limits    Limits
	// Decode gives a record's readings, which are valid until the next call.
	Decode func(context.Context, *record.Record) ([]record.Reading, error)
}

// Result is what was found.
type Result struct {
	// Stretches are unbroken runs of the key's readings, in the log's order. There are two if the moment
	// lies too far back to be reached from the log's end.
	Stretches [][]record.Reading
	Records   int64 // how many were looked at
	Cut       bool  // a limit left fewer readings before the moment than were wanted
}

const (
	leastBefore  = 100    // readings wanted from before the moment
	mostReadings = 20_000 // of a stretch, give or take a step
	firstStep    = 256
	longestStep  = 65_536
)

// Read goes back from the log's end and, if that does not get to the moment, from where the log has that time.
func Read(ctx context.Context, log Log, query Query) (Result, error) {
	r := &reader{Query: query, log: log}
	asking, cancel := context.WithTimeout(ctx, query.Limits.Time)
	defer cancel()
	all, err := log.Bounds(asking, []record.Partition{query.Partition})
	if err != nil {
		return Result{}, err
	}
	r.start = all[query.Partition].Start
	recent, err := r.recent(ctx, all[query.Partition].End)
	stretches := []stretch{recent}
	if err == nil && recent.cut {
		var earlier stretch
		earlier, err = r.earlier(ctx, &recent)
		if stretches = []stretch{earlier, recent}; earlier.to == recent.from {
			earlier.readings = append(earlier.readings, recent.readings...)
			stretches = []stretch{earlier}
		}
	}
	result := Result{Records: r.records, Cut: stretches[0].cut}
	stretches[0].readings = r.trim(stretches[0].readings)
	for _, s := range stretches {
		if len(s.readings) > 0 {
			result.Stretches = append(result.Stretches, s.readings)
		}
	}
	return result, err
}

type reader struct {
	Query
	log            Log
	start          int64
	records, bytes int64 // so far
}

// stretch is the key's readings between two offsets.
type stretch struct {
	from, to int64
	readings []record.Reading
	cut      bool
}

func (r *reader) recent(ctx context.Context, end int64) (stretch, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Limits.Time)
	defer cancel()
	return r.backFrom(ctx, end)
}

// earlier bisects the log by its readings' times, which in most logs are roughly in order.
func (r *reader) earlier(ctx context.Context, recent *stretch) (stretch, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Limits.Time)
	defer cancel()
	// An eighth of what a stretch can hold, so that it has the moment and a little after it.
	margin := max(1, (recent.to-recent.from)/8)
	low, high := r.start, recent.from
	for r.before(recent.readings) == 0 && high-low > margin && ctx.Err() == nil {
		middle, later := low+(high-low)/2, false
		err := r.scan(ctx, middle, min(middle+firstStep, high), func(reading *record.Reading) bool {
			later = reading.Time > r.Around
			return false
		})
		if err != nil && ctx.Err() == nil {
			return stretch{}, err
		}
		if later {
			high = middle
		} else {
			low = middle
		}
	}
	return r.backFrom(ctx, min(high+margin, recent.from))
}

// backFrom reads ever longer steps, each ending where the last began, until it has enough.
func (r *reader) backFrom(ctx context.Context, end int64) (stretch, error) {
	s, bytesBefore := stretch{from: end, to: end}, r.bytes
	for step := int64(firstStep); s.from > r.start && r.wanted(s.readings) > r.before(s.readings); step = min(4*step, longestStep) {
		read, bytes := s.to-s.from, r.bytes-bytesBefore
		step = min(step, r.Limits.Records-read, s.from-r.start)
		if bytes > 0 {
			step = min(step, (r.Limits.Bytes-bytes)*read/bytes)
		}
		if s.cut = step <= 0 || len(s.readings) >= mostReadings; s.cut {
			break
		}
		var found []record.Reading
		err := r.scan(ctx, s.from-step, s.from, func(reading *record.Reading) bool {
			if string(reading.Key) == r.Key {
				found = append(found, *reading)
				found[len(found)-1].Key = nil
			}
			s.cut = r.bytes-bytesBefore > r.Limits.Bytes
			return !s.cut
		})
		// A step that was not finished would leave a hole.
		if s.cut = s.cut || errors.Is(err, context.DeadlineExceeded); s.cut {
			break
		}
		if err != nil {
			return s, err
		}
		s.from, s.readings = s.from-step, append(found, s.readings...)
	}
	return s, nil
}

// before counts the readings up to the moment.
func (r *reader) before(readings []record.Reading) int {
	for i := range slices.Backward(readings) {
		if readings[i].Time < r.Around {
			return i + 1
		}
	}
	return 0
}

// wanted is how many readings before the moment make a picture: a fair share of it, and the whole Lead.
func (r *reader) wanted(readings []record.Reading) int {
	before := r.before(readings)
	wanted := max(leastBefore, (len(readings)-before)/2)
	for wanted <= before && readings[before-wanted].Time > r.Around-int64(r.Lead) {
		wanted++
	}
	return wanted
}

func (r *reader) trim(readings []record.Reading) []record.Reading {
	return readings[max(0, r.before(readings)-r.wanted(readings)):]
}

// scan visits the readings that have a time, in the records from one offset up to another, while visit returns true.
func (r *reader) scan(ctx context.Context, from, to int64, visit func(*record.Reading) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	batches := r.log.Follow(ctx, r.Partition, "", from)
	defer func() {
		cancel()
		for range batches { // the next scan must not find this one still following
		}
	}()
	for fetched := range batches {
		if fetched.Err != nil {
			return fetched.Err
		}
		for rec, skipped := range fetched.Records {
			if skipped != nil {
				continue
			}
			if rec.Offset >= to {
				return nil
			}
			r.records, r.bytes = r.records+1, r.bytes+int64(len(rec.Key)+len(rec.Value))
			readings, err := r.Decode(ctx, rec)
			if err != nil {
				return err
			}
			for i := range readings {
				if readings[i].Time != record.NoTime && !visit(&readings[i]) {
					return nil
				}
			}
		}
		if fetched.Next >= to {
			return nil
		}
	}
	return errors.Join(ctx.Err(), errors.New("the log was not read to its end"))
}
