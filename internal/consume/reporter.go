package consume

import (
	"log/slog"
	"sync"
	"time"

	"sigmawatch/internal/metrics"
)

// reporter makes failures show, in the log and in the metrics.
type reporter struct {
	log     *slog.Logger
	metrics *metrics.Metrics
	limit   *logLimit // shared by the whole replica
}

func (r reporter) with(attrs ...slog.Attr) reporter {
	r.log = slog.New(r.log.Handler().WithAttrs(attrs))
	return r
}

func (r *reporter) failed(operation string, err error) {
	r.metrics.Errors.WithLabelValues(operation).Inc()
	if log := r.limitedLog(operation); log != nil {
		log.Error(operation+" failed, and will be tried again", "error", err)
	}
}

// Each kind of line is logged at most logLines times in a logPeriod.
const (
	logLines  = 5
	logPeriod = 30 * time.Second
)

// logLimit bounds the rate of each kind of log line.
type logLimit struct {
	mu    sync.Mutex
	kinds map[string]*lineCount
}

type lineCount struct {
	since              time.Time
	logged, suppressed int
}

// limitedLog returns the logger to use, or nil if the line is to be left out. Kinds must be few.
func (r *reporter) limitedLog(kind string) *slog.Logger {
	r.limit.mu.Lock()
	defer r.limit.mu.Unlock()
	log, count := r.log, r.limit.kinds[kind]
	if count == nil {
		count = new(lineCount)
		r.limit.kinds[kind] = count
	}
	if time.Since(count.since) >= logPeriod {
		if count.suppressed > 0 {
			log = log.With("suppressed", count.suppressed)
		}
		*count = lineCount{since: time.Now()}
	}
	if count.logged == logLines {
		count.suppressed++
		return nil
	}
	count.logged++
	return log
}
