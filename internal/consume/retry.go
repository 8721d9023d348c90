package consume

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"sigmawatch/internal/backoff"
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
	for pause := newPause(); ; {
		err := attempt(ctx)
		if err == nil || fatal(err) || errors.Is(err, broker.ErrFenced) || ctx.Err() != nil {
			return err
		}
		waiting.failed(err)
		if err := pause.Wait(ctx); err != nil {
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

func newPause() backoff.Pause {
	return backoff.Pause{First: 100 * time.Millisecond, Limit: 3 * time.Second}
}
