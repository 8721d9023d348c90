package anomaly

import (
	"math"

	"sigmawatch/internal/record"
)

const (
	// averageReadings is how many it takes for the averages to be worth watching.
	averageReadings = 10
	// Under `recurring: alert` a key starts afresh after this many outliers in a row: it has moved for good.
	longestStreak = 500
)

// adaptive is the memory of the adaptive detector. docs/detectors.md describes its signals.
type adaptive struct {
	n                   int64 // readings learned
	value, level, noise watch
	jumps               jumps

	believed float64 // the latest reading, as value learned it
	average  float64 // a short average of those, which level watches
	movement float64 // a short average of their changes, which noise watches
	streak   int64   // outliers in a row that were not learned
	settling bool    // whether an average has been off ever since an anomalous reading

	hush    uint8 // tiny jumps in a row, while the key is young
	dropped int64 // readings lost to false starts

	motion motion
	season season
}

// judge scores and learns a reading, and returns it as it was believed.
func (a *adaptive) judge(t *trial, v *verdict) float64 {
	if a.falseStart(t.x) {
		*a = adaptive{dropped: a.dropped + a.n}
	}
	if a.n < startReadings {
		a.start(t.x)
		v.signal, v.observed, v.expected = SignalValue, t.frame.reading(t.x), t.frame.reading(t.x)
		return t.x
	}
	a.prepare(t)
	a.judgeReading(t, v)
	if t.recurring && a.withhold(t) {
		return a.jumps.local
	}
	// What a stuck sensor says is not learned, so that it finds its normal intact when it returns.
	if t.above && t.below && !a.flat(t) && a.motion.stick(t) {
		a.judgeStuck(t, v)
		return a.jumps.local
	}
	jumped := a.learnReading(t)
	off := a.judgeAverages(t, v)
	v.echo = a.settling && (!jumped || averaged(v.signal))
	a.settling = v.anomalous || a.settling && (off || a.season.shifted())
	a.learnAverages(t)
	return a.believed
}

func (a *adaptive) prepare(t *trial) {
	if t.time != record.NoTime {
		a.season.advance(&t.calendar, t.time)
	}
	size := 1.0 // a step of 1% is 0.01 in a logarithm
	if t.transform != transformLog {
		size = math.Abs(t.frame.reading(a.jumps.local))
	}
	t.ready = a.n+t.skipped >= t.rule.Warmup
	t.habit = a.season.habitual() && !t.recurring
	t.even = 1 / float64(a.n-startReadings+2) // the first readings count as one
	t.bar.floor = a.motion.floor(size, t.blur)
	t.bar = t.widened(readingCaution*t.rule.Threshold, youth)
	t.spread, t.fade, t.flicker = 1/spreadMemory, t.pace*(1/recordMemory), t.bar.floor
	t.trusting = t.habit || a.n < infancy && (!t.recurring || !t.ready)
}

// forgiving reports whether a reading that jumps must also break a record. That is how spikes that
// are frequent, or nightly, become normal, while rare ones alert every time.
func (a *adaptive) forgiving(t *trial) bool {
	return !t.recurring && (t.habit || !a.jumps.tame(t.even))
}

func (a *adaptive) judgeReading(t *trial, v *verdict) {
	jump := t.x - a.jumps.local
	if t.inEpisode { // a calm reading needs its figures only if it may end one
		t.describe(signal{SignalValue, &a.value, t.x, 0}, v)
	}
	if a.value.outlying(t.x, t.bar) {
		v.outlying = true
		margin := t.margin()
		if t.recurring || !a.forgiving(t) && a.jumps.outlying(jump, t.tailBar()) {
			margin = anyOutlier
		}
		t.accuse(signal{SignalValue, &a.value, t.x, 0}, margin, v)
	}
	if offset, ok := a.season.expect(t); ok && a.season.rest.outlying(t.x-offset, t.bar) {
		t.accuse(signal{SignalSeasonal, &a.season.rest, t.x - offset, offset}, t.margin(), v)
	}
	if a.jumps.outlying(jump, t.bar) {
		t.accuse(signal{SignalJump, &a.jumps.watch, jump, a.jumps.local}, a.jumpMargin(t), v)
	}
	v.deviation = math.Abs(t.x - a.value.Mean)
}

func (a *adaptive) jumpMargin(t *trial) float64 {
	if a.forgiving(t) {
		return wideMargin
	}
	return anyOutlier
}

// withhold reports whether `recurring: alert` keeps the reading from being learned. That goes also for
// one that a young key's wider bar lets pass, or it would hide the next.
func (a *adaptive) withhold(t *trial) bool {
	wanted := t.x > a.value.Mean && t.above || t.x < a.value.Mean && t.below
	if !t.ready || !wanted || !a.value.outlying(t.x, bar{z: t.rule.Threshold, floor: t.bar.floor}) {
		a.streak = 0
		return false
	}
	if a.streak++; a.streak >= longestStreak {
		*a = adaptive{}
	}
	return true
}

// flat reports whether the key has done no more than flicker by a last digit. It may stop doing so.
func (a *adaptive) flat(t *trial) bool { return a.value.high-a.value.low <= t.bar.floor }

func (a *adaptive) judgeStuck(t *trial, v *verdict) {
	if v.anomalous {
		return
	}
	z, typical := math.Sqrt(float64(a.motion.run)), t.frame.scale*a.motion.typical
	v.anomalous, v.signal = true, SignalStuck
	v.observed, v.expected, v.stddev, v.z = 0, typical, typical/z, -z
}

// learnReading reports whether the reading was a jump.
func (a *adaptive) learnReading(t *trial) (jumped bool) {
	a.n++
	if jumped = a.jumps.learn(t); jumped {
		a.season.noteJump()
	}
	believed := a.value.learn(t.x, larger(t.even, t.rule.Alpha), t.even, &t.lesson)
	change := math.Abs(believed - a.believed)
	a.believed = believed
	a.average += float64(larger(t.even, levelWeight) * (believed - a.average))
	a.movement += float64(larger(t.even, noiseWeight) * (change - a.movement))
	a.motion.learn(t, change)
	if t.time != record.NoTime {
		a.season.learn(t, believed, a.settling)
	}
	return jumped
}

// judgeAverages reports whether the level or the noise is off, by half of what would alert.
func (a *adaptive) judgeAverages(t *trial, v *verdict) (off bool) {
	if a.n <= 2*averageReadings {
		return false
	}
	threshold := t.rule.Threshold
	half := bar{z: threshold / 2, floor: t.bar.floor}
	shifted := a.level.outlying(a.average, half)
	louder := a.noise.outlying(a.movement, half) && a.movement > a.noise.Mean && t.above && t.below
	if t.habit { // a habitual jump upsets the averages too
		return shifted || louder
	}
	if shifted && a.level.outlying(a.average, t.widened(levelCaution*threshold, averageYouth)) {
		t.accuse(signal{SignalLevel, &a.level, a.average, 0}, recordMargin, v)
	}
	if louder && a.noise.outlying(a.movement, t.widened(noiseCaution*threshold, averageYouth)) {
		t.accuse(signal{SignalNoise, &a.noise, a.movement, 0}, noiseMargin, v)
	}
	return shifted || louder
}

func (a *adaptive) learnAverages(t *trial) {
	if a.n <= averageReadings {
		a.level, a.noise = newWatch(a.average, 0), newWatch(a.movement, 0)
		return
	}
	even := 1 / float64(a.n-averageReadings+1)
	a.level.learn(a.average, larger(even, t.rule.Alpha), even, &t.lesson)
	a.noise.learn(a.movement, larger(even, t.spread), even, &t.lesson)
}

func (a *adaptive) fields(c *codec) {
	c.counts(&a.n, &a.dropped, &a.streak)
	c.flag(&a.settling)
	c.byte(&a.hush)
	c.floats(&a.believed, &a.average, &a.movement)
	a.value.fields(c)
	a.level.fields(c)
	a.noise.fields(c)
	a.jumps.fields(c)
	a.motion.fields(c)
}
