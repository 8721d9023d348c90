package web

import (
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

// latest returns the newest events that are wanted, newest first, and how many of any kind there have been.
func (r *recentEvents) latest(wanted func(*anomaly.Event) bool) (_ []anomaly.Event, total int) {
	events := []anomaly.Event{}
	r.lock.Lock()
	defer r.lock.Unlock()
	for i := r.total - 1; i >= max(0, r.total-keptEvents) && len(events) < shownEvents; i-- {
		if event := &r.ring[i%keptEvents]; wanted(event) {
			events = append(events, *event)
		}
	}
	return events, r.total
}
