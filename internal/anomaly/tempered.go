package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
	"sigmawatch/internal/packed"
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

// learnPair teaches y at x to the key's lines and, if it was posed, its residual to the model.
func (d *Detector) learnPair(s *State, y, x float64, a *assessment) {
	rel := made(&s.relation)
	l, lastX := made(&rel.tempered), rel.last
	rel.add(x, y, d.rule.Alpha)
	if l.line.N == 0 {
		l.hold(x, y)
		return
	}
	if a.posed {
		started := s.adaptive.Started()
		y = withinLimit(a.frame.reading(d.adaptive.Learn(s.adaptive, &a.Assessment)))
		// The model cannot tell a glitch at first. And a line that bent to a fault would call it over.
		if !started || a.Away {
			return
		}
	}
	// A far second number is believed when the next is far too.
	if !l.far(x) || l.far(lastX) {
		l.line.Add(x, y)
	}
}

// place turns the assessment's reading into its residual at x, if the line has a prediction there.
func (l *temperedLine) place(a *assessment, x float64) bool {
	f, ok := frameAt(&l.line, x)
	if ok {
		a.frame, a.X, a.Blur, a.Skipped = f, f.residual(a.X), max(a.Blur, roundingError(&l.line)), firstPairs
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

func (l *temperedLine) fields(c *packed.Codec) {
	lineFields(c, &l.line)
	c.Counts(&l.held)
	c.Require(l.held < firstPairs)
	for i := range min(l.held, firstPairs) {
		c.Floats(&l.first[i].x, &l.first[i].y)
	}
}
