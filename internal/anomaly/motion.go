package anomaly

import "math"

const (
	// stillShare is the greatest change that counts as none, as a share of the key's typical change.
	stillShare = 0.05
	// A key is stuck when it has been still for stuckFactor times as long as it lately has.
	stuckFactor = 3
	// A key that has changed fewer than fewestChanges times, or that usually rests for more than
	// longestPause readings between changes, is flat by nature, and never stuck.
	fewestChanges = 10
	longestPause  = 9
	// motionMemory is how many changes the means here remember.
	motionMemory = 100
)

// motion follows the changes from one reading to the next, to tell a flat series and a stuck one.
type motion struct {
	previous float64
	finest   float64 // the smallest change so far, or zero: what the last digit is worth
	typical  float64 // the mean change, not counting stillness
	pause    float64 // the mean number of still readings between two changes
	longest  float64 // the greatest such number, fading
	changes  int64
	run      int64 // still readings since the latest change
}

// floor is the greatest deviation that may be a flicker of the last digit: two digits, if one is
// worth under 1% of the series' size, or else that 1%. It is never less than a rounding error.
func (m *motion) floor(size, blur float64) float64 {
	floor := 0.01 * size
	if m.finest > 0 && m.finest < 1.05*floor { // the size itself moves with the digit
		floor = 2.25 * m.finest
	}
	return larger(floor, blur)
}

func (m *motion) still(change float64) bool { return change <= stillShare*m.typical }

// patience is the longest run that is not stuck. A run's |z| is the square root of its length.
func (m *motion) patience(t *trial) float64 {
	if !t.ready || m.changes < fewestChanges || m.pause > longestPause {
		return math.MaxFloat64
	}
	return larger(t.rule.Threshold*t.rule.Threshold, stuckFactor*m.longest)
}

// stick adds the reading to the run if that is past the key's patience, and reports whether it is.
func (m *motion) stick(t *trial) bool {
	if !m.still(math.Abs(t.x-m.previous)) || float64(m.run+1) <= m.patience(t) {
		return false
	}
	m.previous = t.x
	m.run++
	return true
}

// learn takes a reading, and the change to it as the value's watch believed it.
func (m *motion) learn(t *trial, believedChange float64) {
	change := math.Abs(t.x - m.previous)
	m.previous = t.x
	if change <= t.blur {
		change = 0
	} else if change < m.finest || m.finest == 0 {
		m.finest = change
	}
	if m.still(change) {
		m.run++
		return
	}
	m.longest -= float64(t.fade * m.longest)
	run := float64(m.run)
	if m.run > 0 {
		// Having been stuck at most doubles the patience: a nightly rest is soon learned, a fault is not.
		run = smaller(run, m.patience(t)*(2.0/stuckFactor))
		m.longest = larger(run, m.longest)
	}
	m.changes, m.run = min(m.changes+1, motionMemory), 0
	weight := 1 / float64(m.changes)
	m.pause += float64(weight * (run - m.pause))
	m.typical += float64(weight * (smaller(change, believedChange) - m.typical))
}

func (m *motion) fields(c *codec) {
	c.floats(&m.previous, &m.finest, &m.typical, &m.pause, &m.longest)
	c.counts(&m.changes, &m.run)
}
