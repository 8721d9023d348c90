package anomaly

import (
	"math"

	"sigmawatch/internal/accum"
	"sigmawatch/internal/packed"
)

// relation is what a key knows about its value as a function of a second number.
//
// Residuals are taken from the line as it stood before each reading, and divided by the widening of
// that prediction. So scaled they all have one spread, however young the line was, and their squares
// add up to the final line's sum of squared errors without the cancellation of Syy - Sxy²/Sxx.
type relation struct {
	pairs     accum.Regression // exact
	residuals int64
	squares   float64    // the sum of the squared residuals
	recent    accum.EWMA // of the residuals
	last      float64    // the latest second number

	tempered *temperedLine // under the adaptive detector
}

// frame maps a residual to the reading that has it.
type frame struct {
	origin, scale float64
}

func (f frame) reading(residual float64) float64 { return f.origin + float64(f.scale*residual) }

func (f frame) residual(reading float64) float64 { return withinLimit((reading - f.origin) / f.scale) }

func withinLimit(x float64) float64 { return max(-accum.MaxValue, min(accum.MaxValue, x)) }

func frameAt(line *accum.Regression, x float64) (frame, bool) {
	y, widening, ok := line.Predict(x)
	return frame{origin: y, scale: widening}, ok
}

// roundingError bounds the residuals that pairs on an exact line show, which must not alert.
func roundingError(line *accum.Regression) float64 {
	return float64(1e-13 * (math.Abs(line.MeanY) + math.Sqrt(line.Syy/float64(line.N))))
}

// judgeAgainst is the verdict of welford and ewma on y at x. It learns the pair, and returns the slope before that.
func (d *Detector) judgeAgainst(s *State, y, x float64, v *verdict) (slope float64) {
	rel := made(&s.relation)
	rel.tempered = nil
	*v = verdict{signal: SignalResidual, observed: y, expected: y}
	if b, ok := d.textbookAgainst(rel, x); ok {
		d.judgeTextbook(b, y, v)
	}
	slope, _ = rel.pairs.Slope()
	rel.add(x, y, d.rule.Alpha)
	return slope
}

func (rel *relation) add(x, y, alpha float64) {
	if f, ok := frameAt(&rel.pairs, x); ok {
		residual := f.residual(y)
		rel.residuals++
		rel.squares += float64(residual * residual)
		rel.recent.Add(residual, alpha, rel.residuals)
	}
	rel.pairs.Add(x, y)
	rel.last = x
}

func (d *Detector) textbookAgainst(rel *relation, x float64) (baseline, bool) {
	f, ok := frameAt(&rel.pairs, x)
	if !ok || rel.residuals == 0 {
		return baseline{}, false
	}
	mean, variance := 0.0, rel.squares/float64(rel.residuals)
	if d.method == methodEWMA {
		mean, variance = rel.recent.Mean, rel.recent.Variance
	}
	return baseline{
		expected: f.reading(mean),
		stddev:   f.scale * max(math.Sqrt(variance), roundingError(&rel.pairs)),
		ready:    rel.pairs.N >= d.rule.Warmup,
	}, true
}

func (rel *relation) fields(c *packed.Codec) {
	lineFields(c, &rel.pairs)
	c.Counts(&rel.residuals)
	c.Floats(&rel.squares, &rel.recent.Mean, &rel.recent.Variance, &rel.last)
}

func lineFields(c *packed.Codec, line *accum.Regression) {
	c.Counts(&line.N)
	c.Floats(&line.MeanX, &line.MeanY, &line.Sxx, &line.Syy, &line.Sxy)
}
