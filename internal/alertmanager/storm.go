package alertmanager

import (
	"time"

	"sigmawatch/internal/anomaly"
)

// class is the alerts that share one limit.
type class struct{ rule, severity string }

// tally counts a class's alerts, and what found no room among them.
type tally struct {
	alerts   int
	waiting  int // open episodes, in the latest look
	missed   int // episodes and lone events that are over, since the storm began
	missedAt time.Time

	sent time.Time // when the storm's own alert was last delivered
}

func (t *tally) miss() { t.missed, t.missedAt = t.missed+1, time.Now() }

func (l *ledger) tally(episode *anomaly.Event) *tally {
	c := class{episode.Rule, episode.Severity}
	if l.classes[c] == nil {
		l.classes[c] = new(tally)
	}
	return l.classes[c]
}

// storm is a class that has had more alerts than room.
type storm struct {
	class
	waiting, missed int
}

func (s storm) leftOut() int { return s.waiting + s.missed }

func (s storm) sameClass(other storm) bool { return s.class == other.class }

// storms lists those that go on. One is over when nothing waits, and nothing has been missed for as long as an alert lasts.
func (l *ledger) storms() (storms []storm) {
	for c, t := range l.classes {
		if t.waiting == 0 && time.Since(t.missedAt) > l.lapse {
			t.missed = 0
		}
		if t.waiting+t.missed > 0 {
			storms = append(storms, storm{c, t.waiting, t.missed})
		}
	}
	return storms
}

// stormsDue never ends a storm's alert, and lets it lapse: other replicas may be sending the same one.
func (l *ledger) stormsDue(now time.Time) (due []delivery) {
	for _, s := range l.storms() {
		if t := l.classes[s.class]; now.Sub(t.sent) >= resendEvery {
			due = append(due, delivery{alert: newStormAlert(s, l.page, now, now.Add(max(l.lapse, l.hold+holdMargin))), storm: t})
		}
	}
	return due
}
