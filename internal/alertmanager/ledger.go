package alertmanager

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

const (
	// maxAlerts is for each rule and severity, so that neither a noisy rule nor warnings can crowd out the rest.
	maxAlerts = 1000
	// holdMargin lets Alertmanager be a little late in looking at a group.
	holdMargin = 2 * time.Second
	// leastGap keeps a key that has one episode after another from being sent in every round.
	leastGap = 5 * time.Second

	reasonSuperseded = "superseded"
)

// ledger is what one Alertmanager has been told, and has yet to be told. Partitions write to it, so
// its lock is never held while anything waits.
type ledger struct {
	// These belong to the feed.
	page        string
	units       map[string]string // by rule
	hold, lapse time.Duration

	mu      sync.Mutex
	entries map[subject][]*entry // several, if their labels differ
	classes map[class]*tally
	reached time.Time // when Alertmanager last took a request
	looks   int       // begun so far
	seen    int       // open episodes in the latest look
}

// subject is what an alert is about.
type subject struct {
	rule, key string
	silence   bool
}

func subjectOf(e *anomaly.Event) subject {
	return subject{e.Rule, e.Key, e.Signal == anomaly.SignalSilence}
}

// phase is what is known of an entry's episode.
type phase uint8

const (
	open       phase = iota
	gone             // not here any more, and perhaps open in another replica: its alert is left to lapse
	over             // its alert ends once it has been held
	inherited        // over, and known only by its end: an earlier owner's alert may need ending
	superseded       // it goes on under other labels: its alert ends at once
)

// entry is one alert.
type entry struct {
	episode anomaly.Event
	phase   phase
	reason  string           // why it is over, if an event has said so
	look    int              // the last in which it was open
	seenIn  record.Partition // zero until a look has found it
	run     int              // counts the episodes that have shared the alert
	events  int              // and the events without one

	relabelled bool // this run began with a change of the key's labels
	heldAgain  bool // an outage has begun this run's hold anew

	started   time.Time
	sent      time.Time // when it was last delivered
	lapses    time.Time // the latest end that was delivered
	heldUntil time.Time // zero until this run has been delivered
}

// held reports whether the alert has fired for long enough to be sure of a notification.
func (e *entry) held(at time.Time) bool { return !e.heldUntil.IsZero() && !at.Before(e.heldUntil) }

// keepsLabels reports whether the alert stays as it is, though its key has other labels now. To end it for a
// record that lacks one would be a false all-clear, and labels that keep changing would reach nobody.
func (e *entry) keepsLabels(latest record.Labels) bool {
	for name, value := range latest.All() {
		if e.episode.Labels.Get(name) != value {
			return e.relabelled && !e.held(time.Now())
		}
	}
	return true
}

func newLedger(lapse time.Duration, units map[string]string) *ledger {
	return &ledger{units: units, hold: DefaultHold, lapse: lapse, entries: map[subject][]*entry{}, classes: map[class]*tally{}}
}

// announce takes an anomaly or a silence. One that is momentary has no end to wait for.
func (l *ledger) announce(episode *anomaly.Event, momentary bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// An episode is as severe as its worst reading, and a later event of it may be milder.
	if e := l.find(episode); e != nil && e.episode.Severity == anomaly.SeverityCritical {
		return
	}
	if !momentary {
		l.open(episode)
		return
	}
	// Events with the same labels share an alert, where a small one must not hide a large one just before it.
	worst := *episode
	for _, e := range l.entries[subjectOf(episode)] {
		if sameLabels(&e.episode, episode) && e.events > 0 && math.Abs(e.episode.Z) > math.Abs(episode.Z) {
			worst = e.episode
		}
	}
	if e := l.open(episode); e == nil {
		l.tally(episode).miss()
	} else {
		e.episode, e.phase, e.events = worst, over, e.events+1
	}
}

// see takes an episode that is open, during a look.
func (l *ledger) see(p record.Partition, episode *anomaly.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seen++
	if e := l.open(episode); e != nil {
		e.seenIn = p
	} else {
		l.tally(episode).waiting++
	}
}

// open returns the episode's alert, or nil if there is no room for it.
func (l *ledger) open(episode *anomaly.Event) *entry {
	present := l.find(episode)
	relabelled := present != nil && present.episode.Labels != episode.Labels
	if relabelled && present.phase == open && present.keepsLabels(episode.Labels) {
		episode = new(*episode)
		episode.Labels, relabelled = present.episode.Labels, false
	}
	e := l.entry(episode)
	for _, other := range l.entries[subjectOf(episode)] {
		switch {
		case other == e || other.episode.Episode != episode.Episode:
		case e != nil:
			other.phase, other.reason = superseded, reasonSuperseded
		default: // its warning is better than a false all-clear
			other.look = l.looks
		}
	}
	if e == nil {
		return nil
	}
	if e.episode.Episode != episode.Episode || e.phase == superseded || e.phase == inherited {
		e.run, e.heldUntil, e.relabelled, e.heldAgain = e.run+1, time.Time{}, false, false
	}
	e.relabelled = e.relabelled || relabelled
	e.episode, e.phase, e.reason, e.look = *episode, open, "", l.looks
	return e
}

// entry finds or adds the alert with the episode's labels. Those that have room keep it: to drop one would be a false all-clear.
func (l *ledger) entry(episode *anomaly.Event) *entry {
	about := subjectOf(episode)
	for _, e := range l.entries[about] {
		if sameLabels(&e.episode, episode) {
			return e
		}
	}
	class := l.tally(episode)
	if class.alerts == maxAlerts {
		return nil
	}
	class.alerts++
	e := &entry{episode: *episode, started: time.Now()}
	l.entries[about] = append(l.entries[about], e)
	return e
}

// resolve takes the end of an episode.
func (l *ledger) resolve(end *anomaly.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.find(end)
	if known == nil {
		l.inherit(end)
		return
	}
	if end.Severity == anomaly.SeverityCritical && known.episode.Severity != end.Severity { // and no look fell in between
		worse := known.episode
		worse.Severity = end.Severity
		known = cmp.Or(l.open(&worse), known)
	}
	if known.reason = end.Reason; known.phase != inherited {
		known.phase = over
	}
}

// find returns the present alert of an event's episode, or nil.
func (l *ledger) find(event *anomaly.Event) *entry {
	for _, e := range l.entries[subjectOf(event)] {
		if e.episode.Episode == event.Episode && e.phase != superseded {
			return e
		}
	}
	return nil
}

// inherit takes the end of an episode that has no alert here.
func (l *ledger) inherit(end *anomaly.Event) {
	// The ends of a storm that was left out must not take the room of what comes next.
	if class := l.tally(end); class.alerts >= maxAlerts/2 {
		class.miss()
	} else if e := l.entry(end); e.episode.Episode == end.Episode {
		e.phase, e.reason = inherited, end.Reason
	}
}

func (l *ledger) beginLook() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.looks, l.seen = l.looks+1, 0
	for _, class := range l.classes {
		class.waiting = 0
	}
}

// endLook concludes nothing from the absence of an episode whose partition may be among the unseen, so
// alerts go on firing while it is held up.
func (l *ledger) endLook(unseen []record.Partition) (seen int, _ []storm) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entries := range l.entries {
		for _, e := range entries {
			hidden := slices.Contains(unseen, e.seenIn) || len(unseen) > 0 && e.seenIn == record.Partition{}
			if e.phase == open && e.look < l.looks && !hidden {
				e.phase = gone
			}
		}
	}
	return l.seen, l.storms()
}

// release leaves the alerts that are being held to lapse, if they may be of a partition that has left. By the
// end of the hold its next owner may have another episode under the same labels, which an end from here would end.
func (l *ledger) release(left record.Partition) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var unsent []*entry
	for _, entries := range l.entries {
		for _, e := range entries {
			switch {
			case e.seenIn != left && e.seenIn != record.Partition{}:
			case e.phase == over && !e.held(time.Now()):
				e.phase = gone
			case e.phase == inherited:
				unsent = append(unsent, e)
			}
		}
	}
	for _, e := range unsent {
		l.remove(e)
	}
}

// doubt has every alert sent again, since an Alertmanager that restarts forgets them. One that it may not
// have told anyone of is held again, but only once, or a flaky Alertmanager would never hear of its end.
func (l *ledger) doubt() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entries := range l.entries {
		for _, e := range entries {
			e.sent = time.Time{}
			if (e.phase == open || e.phase == over) && e.heldUntil.After(l.reached) && !e.heldAgain {
				e.heldUntil, e.heldAgain = time.Time{}, true
			}
		}
	}
}
