package consume

import (
	"log/slog"
	"sync"
	"time"
)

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
