package anomaly

import (
	"math"

	"sigmawatch/internal/record"
)

// Peers is what is usual among a rule's keys, after the transform. With no keys it says nothing.
type Peers struct {
	Mean, StdDev float64
	Keys         int64
}

const (
	// Few keys show little of how keys differ, so they widen the threshold by fewPeers/keys.
	fewPeers = 3.0
	// Peers that all agree still leave room for a last digit: this share of their value, in standard deviations.
	leastSpread = 0.002
	// Without episodes, a key that has had this many readings is not told again that it is unlike its peers.
	ownReadings = 3
)

// ForPeers is what the peers learn of a value, if anything.
func (d *Detector) ForPeers(value float64) (x float64, usable bool) {
	x, usable, _ = d.admit(new(State), &record.Reading{Value: value})
	return x, usable
}

// judgeAmongPeers gives the verdict on a key that is warming up. An episode that the peers began goes on by
// their measure, since the key has learned to take the fault for normal.
func (d *Detector) judgeAmongPeers(s *State, x float64, r *record.Reading, c *Context, v *verdict) {
	p, e := &c.Peers, s.episode
	begun := e != nil && e.told&faultKind(SignalPeers) != 0 &&
		(d.method == methodAdaptive || elapsed(e.since, r.Time) < d.rule.AcceptAfter) // only its episodes end by themselves
	if p.Keys == 0 || !begun && (v.anomalous || s.N >= d.rule.Warmup) {
		return
	}
	spread := max(p.StdDev, leastSpread*math.Abs(p.Mean))
	if d.transform == transformLog {
		spread = max(p.StdDev, leastSpread)
	}
	*v = verdict{signal: SignalPeers, observed: x, expected: p.Mean, stddev: spread, z: zScore(x-p.Mean, spread)}
	v.deviation = math.Abs(x - p.Mean)
	switch {
	case c.Window != Span{} && s.N == 0 && v.z < 0 && d.rule.Adds: // the key began in the middle of this window
	case c.Empties > 0: // the peers' empty windows are not known
	case !d.rule.Episodes && s.N >= ownReadings && math.Abs(x-s.Mean) < v.deviation/4:
	default:
		v.anomalous = math.Abs(v.z) > d.rule.Threshold*(1+fewPeers/float64(p.Keys)) && d.wanted(v)
	}
}
