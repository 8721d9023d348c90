package anomaly

import (
	"cmp"
	"math"
	"slices"
	"time"

	"sigmawatch/internal/anomaly/adaptive"
	"sigmawatch/internal/packed"
	"sigmawatch/internal/record"
)

const (
	// Under the adaptive detector a spell is long after calmReadings, or after calmTime and two readings.
	calmReadings = 25
	calmTime     = 3 * time.Hour
	// A reading is news in an open episode if it is escalation times as far out as any before it.
	escalation = 7
	// It is part of the same fault, and no worsening, if it is less than worsening times as far out.
	worsening = 1.1
	// Under welford and ewma a broken limit takes limitCalm readings to end, or noise at the limit would flap.
	limitCalm = 5
	// One gap between readings counts for at most this share of accept_after, so a wrong date accepts nothing.
	gapShare = 4
	// A fault that is still growing must hold for this share of accept_after before it is accepted.
	holdShare = 2
)

// episode is the time from an anomalous reading until the key has recovered or its change is accepted.
type episode struct {
	id        eventID // of its first event
	announced bool    // false while all its readings have been quiet
	since     int64
	peak      finding // of its worst reading
	limitOnly bool    // whether a limit opened it while the detector saw nothing: then only the limit can end it
	calm      spell   // of readings that are neither anomalous nor away

	// Under the adaptive detector.
	baseline  *adaptive.Baseline // from the detector's first hit on
	lull      spell              // of readings that are not anomalous, or only part of a fault that has been told
	steady    spell              // of readings that are no fresh anomaly and no worse
	age       time.Duration      // the sum of its gaps
	deviation float64            // the greatest of a reading since the last long lull
	lone      bool               // whether it has had only one anomalous reading since then
	reach     float64            // its z from the baseline when it last went a threshold further
	hit       bool               // whether the latest reading was anomalous
	told      uint8              // a bit for each kind of fault that has been announced

	before textbookBand // under welford and ewma
}

// spell is a run of readings.
type spell struct {
	readings int64
	after    int64 // the time of the reading before them
}

func (s *spell) add(holds bool, at int64) {
	if s.readings++; !holds {
		*s = spell{after: at}
	}
}

func (s *spell) long(now int64) bool {
	return s.readings >= calmReadings || s.readings > 1 && elapsed(s.after, now) >= calmTime
}

// report moves the key's episode on by one verdict, and appends the event that this calls for. st is nil
// under welford and ewma.
func (d *Detector) report(s *State, r *record.Reading, from *record.Origin, v *verdict, st *standing, events []Event) []Event {
	quiet := from.Quiet || d.rule.Mute
	if !d.rule.Episodes {
		if s.episode != nil && !from.Quiet {
			events, s.episode = d.End(s, from, string(r.Key), ReasonReset, r.Time, events), nil
		}
		if !v.anomalous || quiet {
			return events
		}
		event, _ := d.judged(TypeAnomaly, s, r, from, new(d.finding(s, v)))
		event.Episode = event.ID
		return append(events, event)
	}
	if s.episode == nil {
		if !v.anomalous {
			return events
		}
		s.episode = &episode{since: r.Time, peak: d.finding(s, v), limitOnly: v.limitOnly, lull: spell{readings: calmReadings}}
	}

	e := s.episode
	if e.limitOnly && v.signal != SignalLimit {
		v.anomalous = false
	}
	var news bool
	var reason string
	if st == nil {
		news, reason = d.advanceTextbook(s, r, v)
	} else {
		news, reason = d.advanceAdaptive(s, r.Time, v, st)
	}
	switch {
	case reason != "":
		return d.resolve(s, r, from, v, reason, events)
	case quiet || !v.anomalous || e.announced && !news:
		return events
	}
	event, id := d.judged(TypeAnomaly, s, r, from, new(d.finding(s, v)))
	if !e.announced {
		e.id, e.announced = id, true
	}
	event.Episode = e.id.String()
	return append(events, event)
}

func (d *Detector) resolve(s *State, r *record.Reading, from *record.Origin, v *verdict, reason string, events []Event) []Event {
	e := s.episode
	if e.announced && from.Quiet { // it waits for a reading that may announce its end
		return events
	}
	if s.episode = nil; !e.announced {
		return events
	}
	event, _ := d.judged(TypeResolved, s, r, from, new(d.finding(s, v)))
	event.Episode, event.Since, event.Reason = e.id.String(), e.since, reason
	event.Direction, event.Severity = e.peak.direction(), d.severity(&e.peak)
	return append(events, event)
}

// raise makes a verdict the episode's peak if it is worse, and reports whether that makes the episode critical
// or takes it from one limit to the other.
func (d *Detector) raise(s *State, v *verdict) (news bool) {
	e, found := s.episode, d.finding(s, v)
	if !found.outranks(&e.peak) {
		return false
	}
	news = d.severity(&found) != d.severity(&e.peak) || e.peak.signal == SignalLimit && found.direction() != e.peak.direction()
	e.peak = found
	return news
}

// faultKind is a bit for each signal that is a lasting fault of its own, and zero for the others.
func faultKind(signal string) uint8 {
	return 1 << (1 + slices.Index([]string{SignalLimit, SignalStuck, SignalDrift, SignalDwell, SignalPeers}, signal)) >> 1
}

// firstOfKind reports whether the signal is such a fault, and one that the episode has not shown before.
func (e *episode) firstOfKind(signal string) bool {
	before := e.told
	e.told |= faultKind(signal)
	return e.told != before
}

// advanceAdaptive says whether a verdict is news, or why it ends the episode. It replaces the verdict where
// the distance from the baseline is the news: the model may have followed a fault that is still growing.
func (d *Detector) advanceAdaptive(s *State, at int64, v *verdict, st *standing) (news bool, reason string) {
	e := s.episode
	e.baseline = cmp.Or(st.baseline, e.baseline)
	fresh := v.anomalous && (!e.hit || v.deviation > worsening*e.deviation)
	if v.anomalous {
		news = e.absorb(v, at)
		// An average's z says how sure a shift is, not how bad.
		if news || !averaged(v.signal) {
			news = d.raise(s, v) || news
		}
	}
	away := st.away && !e.limitOnly
	e.hit = v.anomalous
	e.lull.add(!v.anomalous || faultKind(v.signal) != 0 && !fresh, at)
	e.calm.add(!v.anomalous && !away, at)
	e.steady.add(!fresh && v.signal != SignalLimit && !st.frozen, at)
	e.age += min(st.gap, d.rule.AcceptAfter/gapShare, Never-e.age)
	if z := math.Abs(finite(st.distance.z)); !fresh && z > e.reach+d.rule.Threshold {
		e.reach, e.age = z, min(e.age, d.rule.AcceptAfter-d.rule.AcceptAfter/holdShare)
	}
	if far := &st.distance; far.anomalous && !e.limitOnly && !news && (d.raise(s, far) || !e.announced && !v.anomalous) {
		*v = *far
		return true, ""
	}

	lasted := e.age >= d.rule.AcceptAfter && d.rule.AcceptAfter != Never &&
		(at == record.NoTime || at < e.since || elapsed(e.since, at) >= d.rule.AcceptAfter)
	switch {
	case e.calm.long(at):
		return false, ReasonRecovered
	case lasted && !news && e.calm.readings == 0 && e.steady.long(at):
		st.away = true
		return false, ReasonAccepted
	}
	return news, ""
}

// absorb takes an anomalous reading, and reports whether it is news: another kind of fault, a spike after a
// long lull, one much worse than all before it, or one that a lone glitch just before it would hide.
func (e *episode) absorb(v *verdict, at int64) (news bool) {
	afresh := e.lull.long(at)
	afterGlitch := e.lone && !e.hit && v.deviation*escalation < e.deviation
	spike := !averaged(v.signal) && v.signal != SignalLimit && v.signal != SignalPeers
	news = e.firstOfKind(v.signal) || spike && (afresh || afterGlitch || v.deviation > escalation*e.deviation)
	if afresh || afterGlitch && spike || v.deviation > e.deviation {
		e.deviation = math.Min(v.deviation, math.MaxFloat64)
	}
	e.lone = afresh
	return news
}

// fields writes or reads the episode. last is the key's latest reading.
func (e *episode) fields(c *packed.Codec, last float64) {
	c.Bytes(e.id[:])
	c.Flag(&e.announced)
	c.Flag(&e.lone)
	c.Time(&e.since)
	e.calm.fields(c)
	c.Floats(&e.peak.z, &e.deviation)
	if c.Ended() { // it kept no more of the peak than its z
		e.peak = finding{signal: SignalValue, value: last, observed: last, expected: last, z: e.peak.z}
		e.lull, e.steady, e.age = e.calm, e.calm, elapsed(e.since, e.calm.after)
		return
	}
	c.Text(&e.peak.signal)
	c.Floats(&e.peak.value, &e.peak.observed, &e.peak.expected, &e.peak.stddev)
	c.Flag(&e.limitOnly)
	c.Flag(&e.hit)
	c.Byte(&e.told)
	e.lull.fields(c)
	e.steady.fields(c)
	c.Time((*int64)(&e.age))
	c.Require(e.age >= 0)
	c.Floats(&e.before.expected, &e.before.stddev, &e.before.against, &e.before.slope, &e.reach)
}

func (s *spell) fields(c *packed.Codec) {
	c.Time(&s.after)
	c.Counts(&s.readings)
}
