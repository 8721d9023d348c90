package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
)

const (
	// firstPairs are held back until the worst of them can be told, and left out.
	firstPairs = 8
	// A second number is far out when a prediction for it is this many times less sure than usual.
	farWidening = 3
)

// temperedLine is the adaptive detector's regression, which one glitch in either number cannot bend.
type temperedLine struct {
	line  accum.Regression
	held  int64
	first [firstPairs]struct{ x, y float64 }
}

// judge scores the trial's reading by its residual at x, and learns the pair. lastX is that of the pair before.
func (l *temperedLine) judge(a *adaptive, t *trial, x, lastX float64, v *verdict) {
	y := t.x
	if l.line.N == 0 {
		l.hold(x, y)
		return
	}
	if l.place(t, x) {
		starting := a.n < startReadings
		t.x = t.frame.residual(y)
		y = withinLimit(t.frame.reading(a.judge(t, v)))
		if v.signal == SignalValue || v.signal == SignalJump {
			v.signal = SignalResidual
		}
		if starting { // the detector cannot tell a glitch yet
			return
		}
	}
	// A far second number is believed when the next is far too.
	if !l.far(x) || l.far(lastX) {
		l.line.Add(x, y)
	}
}

// place puts the trial on the line at x, if the line has a prediction there.
func (l *temperedLine) place(t *trial, x float64) bool {
	f, ok := frameAt(&l.line, x)
	if ok {
		t.frame, t.blur, t.skipped = f, max(t.blur, roundingError(&l.line)), firstPairs
	}
	return ok
}

func (l *temperedLine) far(x float64) bool {
	f, ok := frameAt(&l.line, x)
	return !ok || f.scale > farWidening
}

// hold keeps a first pair. With the last of them it fits the line that leaves the worst one out.
func (l *temperedLine) hold(x, y float64) {
	l.first[l.held].x, l.first[l.held].y = x, y
	if l.held++; l.held < firstPairs {
		return
	}
	var best accum.Regression
	least := math.Inf(1)
	for out := range l.first {
		var line accum.Regression
		for i, pair := range l.first {
			if i != out {
				line.Add(pair.x, pair.y)
			}
		}
		// Rounding must not let a line that runs through a glitch look exact.
		slope, _ := line.Slope()
		if unexplained := max(line.Syy-float64(slope*line.Sxy), 1e-12*line.Syy); unexplained < least {
			best, least = line, unexplained
		}
	}
	*l = temperedLine{line: best}
}

func (l *temperedLine) fields(c *codec) {
	lineFields(c, &l.line)
	c.counts(&l.held)
	c.require(l.held < firstPairs)
	for i := range min(l.held, firstPairs) {
		c.floats(&l.first[i].x, &l.first[i].y)
	}
}
