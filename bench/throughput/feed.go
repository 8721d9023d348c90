package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"
)

const (
	feedRate   = 50_000 // records a second
	probeOneIn = 500
	// A probe is a spike whose value is its serial number. No other value starts like one.
	firstProbe  = 900_000_000
	probeMarker = `"value":900`
)

// feed produces readings at a steady rate, and times some of them until their event is consumed.
type feed struct {
	stop    context.CancelFunc
	workers errgroup.Group
	slot    int // the next run of probeOneIn records that is owed a probe

	mu      sync.Mutex
	probing bool
	sent    map[float64]time.Time // the probes without an event yet
	delays  []float64             // milliseconds
}

// live is a topic that goes on from a history, in which the keys have warmed up.
type live struct {
	job
	fleet  *fleet
	probed map[int32]bool
}

func (b *bench) startFeed(ctx context.Context, l *live) (*feed, error) {
	p, err := b.newProducer(uncompressed, 0)
	if err != nil {
		return nil, err
	}
	events, err := b.kafka.Client(kgo.ConsumeTopics(l.output), kgo.ConsumeResetOffset(kgo.NewOffset().AtEnd()))
	if err != nil {
		return nil, errors.Join(err, p.finish(ctx))
	}
	running, stop := context.WithCancel(ctx)
	f := &feed{stop: stop, sent: map[float64]time.Time{}}
	f.workers.Go(func() error {
		for began, made := time.Now(), 0; running.Err() == nil; time.Sleep(time.Millisecond) {
			for due := int(time.Since(began).Seconds() * feedRate); made < due; made++ {
				p.send(ctx, f.next(l, made))
			}
		}
		return p.finish(ctx)
	})
	f.workers.Go(func() error {
		defer events.Close()
		for running.Err() == nil {
			events.PollFetches(running).EachRecord(f.answer)
		}
		return nil
	})
	return f, nil
}

// next probes no sensor twice, because a second spike may be no anomaly.
func (f *feed) next(l *live, made int) *kgo.Record {
	sensor, value, millis := l.fleet.next()
	if made/probeOneIn >= f.slot && !l.probed[sensor] {
		f.slot = made/probeOneIn + 1
		f.mu.Lock()
		if f.probing {
			value = float64(firstProbe + len(l.probed))
			l.probed[sensor], f.sent[value] = true, time.Now()
		}
		f.mu.Unlock()
	}
	return newRecord(l.input, sensor, value, millis)
}

func (f *feed) answer(r *kgo.Record) {
	now := time.Now()
	var event struct{ Value float64 }
	if json.Unmarshal(r.Value, &event) != nil {
		return // and its probe is reported as unanswered
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if sent, ok := f.sent[event.Value]; ok {
		f.delays = append(f.delays, now.Sub(sent).Seconds()*1000)
		delete(f.sent, event.Value)
	}
}

func (f *feed) setProbing(on bool) (unanswered int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.probing = on
	return len(f.sent)
}

// delays are milliseconds, in ascending order.
type delays []float64

func (d delays) quantile(q float64) float64 { return d[int(q*float64(len(d)-1))] }

// probe feeds the topic, lets the clients settle, and times probes for as long as during lasts.
func (b *bench) probe(ctx context.Context, l *live, during func() error) (_ delays, err error) {
	const settling, patience = 4 * time.Second, time.Minute
	f, err := b.startFeed(ctx, l)
	if err != nil {
		return nil, err
	}
	defer func() {
		f.stop()
		err = errors.Join(err, f.workers.Wait())
	}()
	if err := sleep(ctx, settling); err != nil {
		return nil, err
	}
	f.setProbing(true)
	if err := during(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(patience); f.setProbing(false) > 0; {
		if err := sleep(ctx, 10*time.Millisecond); err != nil || time.Now().After(deadline) {
			return nil, errors.Join(err, fmt.Errorf("%d spikes gave no event", f.setProbing(false)))
		}
	}
	if len(f.delays) == 0 {
		return nil, errors.New("every key has been probed; raise -few or shorten -window")
	}
	return slices.Sorted(slices.Values(f.delays)), nil
}
