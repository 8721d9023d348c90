package report

import (
	"slices"

	"sigmawatch/internal/anomaly"
)

func (s *series) awaits(w *anomaly.Span) bool {
	return w != nil && (s.Readings == 0 || w.Start > s.last)
}

// release spools the events that waited for the latest window.
func (r *Recorder) release(s *series) {
	s.early = slices.DeleteFunc(s.early, func(e entry) bool {
		if e.window.Start <= s.last {
			r.write(&e)
		}
		return e.window.Start <= s.last
	})
}

// drawOpenWindows adds the windows that alerted and never closed, as far as their last event shows them.
func (r *Recorder) drawOpenWindows() {
	for _, s := range r.series {
		for len(s.early) > 0 {
			last := s.early[0]
			for _, e := range s.early {
				if e.window.Start <= last.window.Start {
					last = e
				}
			}
			r.addReading(s, &entry{series: s.id, kind: kindPartial, Time: last.window.Start, Row: last.Row, Value: last.Value})
		}
	}
}
