package replay

import (
	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
)

// watchWindows has a new table tell of the windows that it closes.
func (r *ruleRun) watchWindows(table *engine.Table) {
	if r.inputs > 1 {
		table.ExpectInputs(r.inputs)
	}
	table.OnUnusable = func(key string, why *record.Rejection) {
		if r.unusable++; r.unusable == 1 {
			r.session.note("rule %s: windows whose result cannot be judged are passed over, first of the key %.60q: %s", r.Rule.Name, key, why.Detail)
		}
	}
	if r.session.OnReading != nil {
		table.OnClose = func(w engine.Closed) { r.closed = append(r.closed, w) }
	}
}

// emitClosed draws the windows that have just closed, each ahead of its events. It returns the events after the last.
func (r *ruleRun) emitClosed(events []anomaly.Event) []anomaly.Event {
	emitted := 0
	for _, w := range r.closed {
		r.emitEvents(events[emitted:w.EventsBefore])
		emitted = w.EventsBefore
		if key := []byte(w.Key); r.selection.shows(key, w.End) {
			r.judged = Judged{
				Rule: r.Rule.Name, Key: key, Time: w.Start, Partition: w.Source.Partition, Row: w.Source.Offset, Value: w.Value, Band: w.Band,
			}
			if state := r.tableFor(w.Source.Partition).Get(w.Key); state != nil {
				r.judged.Labels = state.Labels()
			}
			r.session.OnReading(&r.judged)
		}
	}
	r.closed = r.closed[:0]
	return events[emitted:]
}

// finishWindows closes those that the last rows have shown to be over.
func (r *ruleRun) finishWindows() {
	for _, table := range r.tables {
		r.emit(table.Finish(r.events[:0]))
	}
}
