package anomaly

import (
	"math"
	"time"

	"sigmawatch/internal/anomaly/adaptive"
	"sigmawatch/internal/record"
)

// roundingShare bounds the relative rounding error of a reading.
const roundingShare = 0x1p-51

// assessment is one reading before the adaptive detector, which under `against` sees only its residual.
type assessment struct {
	adaptive.Assessment
	frame frame
	posed bool // false while the key's line has no prediction
}

// standing is where a reading stands to what was normal before its episode.
type standing struct {
	baseline *adaptive.Baseline
	away     bool    // whether the key is not back
	frozen   bool    // whether its sensor is stuck
	distance verdict // anomalous if the reading is outside that band
	gap      time.Duration
}

// observeAdaptive judges x, reports it, and teaches it to the model. previous is the time of the reading before.
func (d *Detector) observeAdaptive(c *Context, s *State, x float64, r *record.Reading, previous int64, from *record.Origin, events []Event) []Event {
	model := made(&s.adaptive)
	var a assessment
	a.Empty = c != nil && c.Empties > 0
	d.assess(s, x, r, previous, &a)
	open, away := s.episode != nil, false
	unlikePeers := open && s.episode.told&faultKind(SignalPeers) != 0
	if _, broken := d.rule.Limits.Broken(s.Last); broken || open || a.Hits != 0 || c != nil {
		v := d.interpret(model, x, &a)
		if d.reconsider(s, x, r, c, &v) && (open || v.anomalous) {
			st := d.stand(c, s, &a, &v)
			events = d.report(s, r, from, &v, &st, events)
			away = st.away
		}
	}
	if d.rule.Against {
		d.learnPair(s, x, r.Against, &a)
	} else {
		s.relation = nil
		d.adaptive.Learn(model, &a.Assessment)
	}
	if open && s.episode == nil {
		if d.adaptive.End(model, &a.Assessment, away); unlikePeers && !away && a.Hits != 0 {
			s.adaptive = nil // it took the fault for normal, and would take the repair for a fault
		}
	}
	return events
}

func (d *Detector) assess(s *State, x float64, r *record.Reading, previous int64, a *assessment) {
	if a.posed = d.pose(s, x, r, previous, a); a.posed {
		d.adaptive.Judge(s.adaptive, &a.Assessment)
	}
}

// pose puts x to the model, unless the key's line has no prediction yet.
func (d *Detector) pose(s *State, x float64, r *record.Reading, previous int64, a *assessment) bool {
	a.X, a.Time, a.Gap, a.frame = x, r.Time, adaptive.Spacing, frame{scale: 1}
	if r.Time != record.NoTime {
		a.Gap = elapsed(previous, r.Time)
	}
	if s.episode != nil {
		a.Baseline = s.episode.baseline
	}
	switch d.transform {
	case transformLog:
		a.Blur = roundingShare
	case transformDiff, transformRate:
		seconds := 1.0
		if d.transform == transformRate && r.Time != record.NoTime && a.Gap > 0 {
			seconds = a.Gap.Seconds()
		}
		// The lesser of the two readings, since one may be a glitch.
		a.Blur = 2 * roundingShare * min(math.Abs(r.Value), math.Abs(r.Value-float64(x*seconds))) / seconds
	}
	if d.rule.Against && (s.relation == nil || s.relation.tempered == nil || !s.relation.tempered.place(a, r.Against)) {
		return false
	}
	if a.Origin, a.Scale = a.frame.origin, a.frame.scale; d.transform == transformLog {
		a.Origin, a.Scale = 1, 0 // a step of 1% is 0.01 in a logarithm, whatever the amount
	}
	return true
}

// interpret makes the first hit that the rule wants the verdict, or the first critical one. Without any,
// the verdict has the figures of the reading x.
func (d *Detector) interpret(model *adaptive.Model, x float64, a *assessment) verdict {
	if !a.posed {
		return verdict{signal: SignalResidual, observed: x, expected: x}
	}
	v := d.verdictOf(model.Finding(&a.Assessment, adaptive.Value), a.frame)
	deviation := math.Abs(v.observed - v.expected)
	for signal := adaptive.Value; a.Hits>>signal != 0; signal++ {
		if !a.Hits.Has(signal) {
			continue
		}
		hit := d.verdictOf(model.Finding(&a.Assessment, signal), a.frame)
		graver := !averaged(hit.signal) && math.Abs(v.z) < d.critical && math.Abs(hit.z) >= d.critical
		if hit.anomalous = signal == adaptive.Stuck || d.wanted(&hit); hit.anomalous && (!v.anomalous || graver) {
			v = hit
		}
	}
	v.deviation = deviation
	return v
}

// stand compares a reading of an episode with the key's baseline, which the detector's first hit makes it keep.
// A verdict that is not anomalous gets the figures of that comparison.
func (d *Detector) stand(c *Context, s *State, a *assessment, v *verdict) (st standing) {
	if s.episode != nil {
		st.gap = a.Gap
	}
	if !a.posed || !d.rule.Episodes {
		return st
	}
	if v.anomalous && !v.limitOnly && v.signal != SignalPeers {
		d.adaptive.Begin(s.adaptive, &a.Assessment)
	}
	st.baseline = a.Baseline
	matters := func(f adaptive.Finding, beyond bool) verdict {
		v := d.verdictOf(f, a.frame)
		if v.anomalous = beyond && d.wanted(&v); c != nil {
			d.judgeCount(s, c, &v)
		}
		return v
	}
	st.distance, st.frozen = matters(d.adaptive.Distance(s.adaptive, &a.Assessment)), s.adaptive.Frozen(&a.Assessment)
	a.Away = a.Away && (st.frozen || matters(a.Absence, true).anomalous)
	if st.away = a.Away; !v.anomalous && v.signal != SignalPeers {
		*v = st.distance
		v.anomalous = false
	}
	return st
}

func (d *Detector) verdictOf(f adaptive.Finding, at frame) verdict {
	v := verdict{signal: signalName(f.Signal), stddev: at.scale * f.StdDev, z: zScore(f.Observed-f.Expected, f.StdDev)}
	if f.Signal == adaptive.Noise || f.Signal == adaptive.Stuck {
		at.origin = 0 // the size of a change is the same all along the line
	}
	v.observed, v.expected = at.reading(f.Observed), at.reading(f.Expected)
	if d.rule.Against && (f.Signal == adaptive.Value || f.Signal == adaptive.Jump) {
		v.signal = SignalResidual
	}
	return v
}

func signalName(signal adaptive.Signal) string {
	return [...]string{
		adaptive.Value: SignalValue, adaptive.Seasonal: SignalSeasonal, adaptive.Jump: SignalJump, adaptive.Level: SignalLevel,
		adaptive.Noise: SignalNoise, adaptive.Stuck: SignalStuck, adaptive.Drift: SignalDrift, adaptive.Dwell: SignalDwell,
	}[signal]
}
