package consume

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/metrics"
)

// fatal reports whether only a person can mend err.
func fatal(err error) bool {
	return errors.As(err, new(*checkpoint.UnusableError)) || errors.Is(err, broker.ErrNoTransactions)
}

// reporter makes failures show, in the log and in the metrics.
type reporter struct {
	log      *slog.Logger
	metrics  *metrics.Metrics
	throttle *throttle
}

func (r reporter) with(attrs ...slog.Attr) reporter {
	r.log = slog.New(r.log.Handler().WithAttrs(attrs))
	return r
}

func (r *reporter) failed(operation string, err error) {
	r.metrics.Errors.WithLabelValues(operation).Inc()
	if log := r.throttle.allow(r.log, operation); log != nil {
		log.Error(operation+" failed, and will be tried again", "error", err)
	}
}

// retry makes at least one attempt, and more until one succeeds, ctx ends or trying again cannot help.
func (r *reporter) retry(ctx context.Context, operation string, attempt func(context.Context) error) error {
	waiting := r.newWait(operation)
	defer waiting.over()
	for pause := newBackoff(); ; {
		err := attempt(ctx)
		if err == nil || fatal(err) || errors.Is(err, broker.ErrFenced) || ctx.Err() != nil {
			return err
		}
		waiting.failed(err)
		if err := pause.wait(ctx); err != nil {
			return err
		}
	}
}

// wait is a stretch of failures of one operation, during which a partition is held up.
type wait struct {
	reporter  *reporter
	operation string
	waiting   bool
}

func (r *reporter) newWait(operation string) wait { return wait{reporter: r, operation: operation} }

func (w *wait) failed(err error) {
	w.reporter.failed(w.operation, err)
	if !w.waiting {
		w.waiting = true
		w.reporter.metrics.Waiting.WithLabelValues(w.operation).Inc()
	}
}

func (w *wait) over() {
	if w.waiting {
		w.waiting = false
		w.reporter.metrics.Waiting.WithLabelValues(w.operation).Dec()
	}
}

// backoff is a pause that doubles, with jitter so that partitions and replicas do not retry in step.
type backoff time.Duration

func newBackoff() backoff { return backoff(100 * time.Millisecond) }

func (b *backoff) next() time.Duration {
	pause := time.Duration(*b)
	*b = min(*b*2, backoff(3*time.Second))
	return pause/2 + rand.N(pause/2)
}

func (b *backoff) wait(ctx context.Context) error { return sleep(ctx, b.next()) }

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// throttle bounds the rate of each kind of log line.
type throttle struct {
	mu    sync.Mutex
	kinds map[string]*window
}

type window struct {
	began              time.Time
	logged, suppressed int
}

const (
	throttleLines  = 5
	throttleWindow = 30 * time.Second
)

// allow returns the logger to use, or nil if the line is to be left out. Kinds must be few.
func (t *throttle) allow(log *slog.Logger, kind string) *slog.Logger {
	t.mu.Lock()
	defer t.mu.Unlock()
	w := t.kinds[kind]
	if w == nil {
		w = new(window)
		t.kinds[kind] = w
	}
	if time.Since(w.began) >= throttleWindow {
		if w.suppressed > 0 {
			log = log.With("suppressed", w.suppressed)
		}
		*w = window{began: time.Now()}
	}
	if w.logged == throttleLines {
		w.suppressed++
		return nil
	}
	w.logged++
	return log
}
