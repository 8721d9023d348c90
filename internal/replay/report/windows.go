package report

import (
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/replay"
)

// early is an event about a window that was still open. It is drawn with that window, and so waits for it.
type early struct {
	entry
	start int64
}

func (s *series) awaits(w *anomaly.Span) bool {
	return w != nil && (s.Readings == 0 || w.Start > s.last)
}

// release spools the events that waited for the latest window.
func (r *Recorder) release(s *series) {
	s.early = slices.DeleteFunc(s.early, func(e early) bool {
		if e.start <= s.last {
			_, _ = r.out.Write(e.append(r.out.AvailableBuffer()))
		}
		return e.start <= s.last
	})
}

// drawOpenWindows adds the windows that alerted and never closed, as far as their last event shows them.
func (r *Recorder) drawOpenWindows() {
	for _, s := range r.series {
		for len(s.early) > 0 {
			last := s.early[0]
			for _, e := range s.early {
				if e.start <= last.start {
					last = e
				}
			}
			r.Reading(&replay.Judged{Rule: s.Rule, Key: []byte(s.Key), Time: last.start, Row: last.Row, Value: last.Value})
		}
	}
}
