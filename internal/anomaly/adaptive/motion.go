package adaptive

import (
	"math"

	"sigmawatch/internal/packed"
)

const (
	// stillShare is how far readings may stray and still be one run, as a share of the key's typical change.
	stillShare = 0.01
	// A key is stuck when it has been still for stuckFactor times as long as it lately has.
	stuckFactor = 3
	// A key that has changed fewer than fewestChanges times, or that usually rests for more than
	// longestPause readings between changes, is flat by nature, and never stuck.
	fewestChanges = 10
	longestPause  = 9
	// motionMemory is how many changes the means here remember.
	motionMemory = 100
	// A change of less than digitShare of the reading may be its last digit.
	digitShare = 0.01
	// A key moves in steps, as counts do, once it has made fewestSteps, and while they are at most stepPause
	// readings apart. Then a deviation must pass quantumSteps of the smallest.
	fewestSteps  = 4
	stepPause    = 200
	quantumSteps = 1.5
	// flickerDigits is how many of those are no deviation: one each way, and a little for the mean.
	flickerDigits = 2.25
)

// motion follows the changes from one reading to the next, to tell a flat series and a stuck one.
type motion struct {
	previous float64
	anchor   float64      // the reading with which the run began: a slow ramp leaves it, and is not stuck
	finest   packed.Short // the smallest change so far, or zero: what the last digit is worth
	typical  packed.Short // the mean change, not counting stillness
	pause    packed.Short // the mean number of still readings between two changes
	longest  packed.Short // the greatest such number, fading
	run      uint32       // still readings since the latest change
	changes  uint8
	varied   bool // whether it has done more than flicker by a last digit, which it may stop doing
}

// flicker is the greatest deviation that may be a flicker of the last digit. It is never less than a rounding error.
func (m *motion) flicker(size, blur float64) float64 {
	floor := digitShare * size
	if finest := m.finest.Float(); finest > 0 && finest < 1.05*floor { // the size itself moves with the digit
		floor = flickerDigits * finest
	}
	return larger(floor, blur)
}

// quantum is the greatest deviation that is a mere step of a key which often moves in steps, as counts do.
func (m *motion) quantum() float64 {
	if m.changes < fewestSteps || m.pause.Float() > stepPause {
		return 0
	}
	return quantumSteps * m.finest.Float()
}

func (m *motion) still(x float64) bool { return math.Abs(x-m.anchor) <= stillShare*m.typical.Float() }

// patience is the longest run that is not stuck.
func (m *motion) patience(threshold float64) float64 {
	if !m.varied || m.changes < fewestChanges || m.pause.Float() > longestPause {
		return math.MaxFloat64
	}
	return larger(threshold*threshold, stuckFactor*m.longest.Float())
}

func (m *motion) stuck(x, threshold float64) bool {
	return m.run > 0 && m.still(x) && float64(m.run)+1 > m.patience(threshold)
}

// learn takes a reading, and the change to it as the value's watch clamped it.
func (m *motion) learn(a *Assessment, clampedChange, threshold float64) {
	change := math.Abs(a.X - m.previous)
	m.previous = a.X
	if short := packed.Shorten(change); change > a.Blur && (short < m.finest || m.finest == 0) {
		m.finest = short
	}
	if m.still(a.X) || change <= a.Blur {
		m.run = min(m.run+1, maxReadings)
		return
	}
	run := float64(m.run)
	if m.run > 0 {
		// Having been stuck at most doubles the patience: a nightly rest is soon learned, a fault is not.
		run = smaller(run, m.patience(threshold)*(2.0/stuckFactor))
		m.longest = max(packed.Shorten(run), m.longest)
	}
	change = smaller(change, clampedChange)
	m.anchor, m.run, m.varied = a.X, 0, m.varied || change > a.flicker || m.finest.Float() > a.flicker
	weight := 1.0 / motionMemory
	if m.changes < motionMemory {
		m.changes++
		weight = 1 / float64(m.changes)
	}
	m.pause = packed.Shorten(toward(m.pause.Float(), run, weight))
	m.typical = packed.Shorten(toward(m.typical.Float(), change, weight))
}
