package anomaly

import (
	"math"
	"time"

	"sigmawatch/internal/packed"
	"sigmawatch/internal/record"
)

const (
	// After longestResend late readings in a row it is the key's clock that has gone back.
	longestResend = 1000
	// So it is after clockVotes of them that are older than oldestResend.
	clockVotes   = 3
	oldestResend = 30 * 24 * time.Hour
	// A time that leapt leapFactor times as far as the late readings after it was a wrong date.
	leapFactor = 10
	// A counter that has dropped to zero is given dropoutReadings to come back before its rate of zero is judged.
	dropoutReadings = 10
	// Two values at one time show that times are too coarse to tell a copy, for the next coarseReadings.
	coarseReadings = 1000
)

// sample is a reading as it arrived.
type sample struct {
	value float64
	time  int64
}

// meter is what diff and rate remember, to take differences through what meters and gateways do.
type meter struct {
	last    sample // the reading that the next is compared with
	earlier int64  // the time of the one before that
	late    int64  // readings in a row that were older than last
	coarse  int64  // counts down from coarseReadings

	// Under rate, since the counter dropped and until it counts again.
	top     sample // the reading before the drop
	dropped int64  // readings since
}

// step is the number that a reading gives under diff or rate, if any, and the meter after it.
func (d *Detector) step(s *State, r *record.Reading) (x float64, usable bool, m meter) {
	now := sample{r.Value, r.Time}
	if s.meter == nil {
		return 0, false, meter{last: now, earlier: record.NoTime}
	}
	m = *s.meter
	if d.rule.OwnTimes && now.time != record.NoTime && now.time <= m.last.time {
		switch onlyGrows := s.N > 0 && s.Min >= 0; {
		case now.time == m.last.time && now.value != m.last.value:
			m.coarse = coarseReadings
		case now.time == m.last.time && m.coarse > 0:
		case now.time == m.last.time: // a copy
			return 0, false, m
		case onlyGrows && now.value > m.last.value && m.dropped == 0: // it is new, so one of the two times is wrong
			now.time = record.NoTime
		default:
			m.takeLate(now)
			return 0, false, m
		}
	}
	if x, usable = now.value-m.last.value, true; d.transform == transformRate {
		misdated := d.rule.OwnTimes && m.misdated(now, s.EWMA.Mean)
		x, usable = m.rate(now, r.Time, s.EWMA.Mean)
		usable = usable && !misdated
	}
	m.last, m.earlier, m.late, m.coarse = now, m.last.time, 0, max(m.coarse-1, 0)
	return x, usable, m
}

// takeLate passes over a reading that is older than the last, unless it shows that the last one's time cannot be trusted.
func (m *meter) takeLate(now sample) {
	m.late++
	leapt := m.earlier != record.NoTime && now.time > m.earlier &&
		elapsed(m.earlier, m.last.time)/leapFactor > elapsed(m.earlier, now.time)
	if m.late >= longestResend || m.late >= clockVotes && (leapt || elapsed(now.time, m.last.time) > oldestResend) {
		*m = meter{last: now, earlier: record.NoTime}
	}
}

// misdated reports whether a reading's time has leapt ahead while the counter took no more than its usual step.
func (m *meter) misdated(now sample, usual float64) bool {
	before := elapsed(m.earlier, m.last.time)
	if before == 0 || elapsed(m.last.time, now.time)/leapFactor < before {
		return false
	}
	asDated, _ := rateBetween(m.last, now)
	return math.Abs((now.value-m.last.value)/before.Seconds()-usual) < math.Abs(asDated-usual)/2
}

// rate is a counter's increase per second. A drop is a reset, unless the counter comes back before it counts again.
func (m *meter) rate(now sample, at int64, usual float64) (perSecond float64, known bool) {
	now.time = at
	perSecond, known = rateBetween(m.last, now)
	switch {
	case now.value < m.last.value && m.dropped == 0:
		m.top, m.dropped = m.last, 1
	case m.dropped == 0:
	case now.value <= m.last.value:
		m.dropped++
		known = known && (now.value != 0 || m.dropped > dropoutReadings)
	default:
		// A small counter can pass its old top in one step, so the likelier of the two rates counts.
		across, possible := rateBetween(m.top, now)
		if now.time == record.NoTime {
			across /= float64(m.dropped + 1)
		}
		if possible && (!known || math.Abs(across-usual) < math.Abs(perSecond-usual)) {
			perSecond, known = across, true
		}
		m.top, m.dropped = sample{}, 0
	}
	return perSecond, known
}

// rateBetween is per reading where there are no times. It is unknown across a drop, and where no time has passed.
func rateBetween(from, to sample) (perSecond float64, known bool) {
	increase := to.value - from.value
	switch {
	case increase < 0:
		return 0, false
	case from.time == record.NoTime:
		return increase, to.time == record.NoTime
	}
	passed := elapsed(from.time, to.time)
	if passed == 0 {
		return 0, false
	}
	return increase / (float64(passed) / float64(time.Second)), true
}

func (m *meter) fields(c *packed.Codec) {
	c.Floats(&m.last.value)
	if c.Time(&m.last.time); c.Ended() { // version 1
		m.earlier = record.NoTime
		return
	}
	c.Time(&m.earlier)
	if c.Counts(&m.late, &m.coarse, &m.dropped); m.dropped > 0 {
		c.Floats(&m.top.value)
		c.Time(&m.top.time)
	}
}
