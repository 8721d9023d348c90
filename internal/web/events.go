package web

import (
	"cmp"
	"slices"
	"sync"

	"sigmawatch/internal/anomaly"
)

const (
	keptEvents  = 1000
	shownEvents = 50 // in one answer
)

// recentEvents is a ring of the last events that this replica published.
type recentEvents struct {
	lock  sync.Mutex
	ring  [keptEvents]anomaly.Event
	total int
}

func (r *recentEvents) add(event *anomaly.Event) {
	r.lock.Lock()
	defer r.lock.Unlock()
	r.ring[r.total%keptEvents] = *event
	r.total++
}

// latest returns the wanted events with the latest times, latest first, and how many of any kind there
// have been. Partitions publish side by side, so the order of publishing is not that of time.
func (r *recentEvents) latest(wanted func(*anomaly.Event) bool) (_ []anomaly.Event, total int) {
	events := []anomaly.Event{}
	r.lock.Lock()
	for i := r.total - 1; i >= max(0, r.total-keptEvents); i-- {
		if event := &r.ring[i%keptEvents]; wanted(event) {
			events = append(events, *event)
		}
	}
	total = r.total
	r.lock.Unlock()
	slices.SortStableFunc(events, func(a, b anomaly.Event) int { return cmp.Compare(b.Time, a.Time) })
	return events[:min(len(events), shownEvents)], total
}
