package accum_test

import (
	"fmt"
	"math"
	"testing"

	"sigmawatch/internal/accum"
)

func regressionOf(xs, ys []float64) *accum.Regression {
	var r accum.Regression
	for i, x := range xs {
		r.Add(x, ys[i])
	}
	return &r
}

func TestRegressionOnAKnownSeries(t *testing.T) {
	r := regressionOf([]float64{1, 2, 3, 4, 5}, []float64{2, 4, 5, 4, 5})
	within(t, "covariance", defined(r.Covariance()), 1.5, 1e-15)
	within(t, "correlation", defined(r.Correlation()), math.Sqrt(0.6), 1e-15)
	within(t, "slope", defined(r.Slope()), 0.6, 1e-15)
	within(t, "intercept", defined(r.Intercept()), 2.2, 1e-15)
	y, widening, ok := r.Predict(8)
	within(t, "prediction", defined(y, ok), 7, 1e-14)
	within(t, "widening", widening, math.Sqrt(1+1.0/5+25.0/10), 1e-15)
}

func TestRegressionWithoutSpreadHasNoLine(t *testing.T) {
	for _, r := range []*accum.Regression{{}, regressionOf([]float64{2}, []float64{1}), regressionOf([]float64{2, 2}, []float64{1, 3})} {
		y, _, ok := r.Predict(5)
		undefined(t, map[string]float64{
			"correlation": defined(r.Correlation()), "slope": defined(r.Slope()),
			"intercept": defined(r.Intercept()), "prediction": defined(y, ok),
		})
	}
	undefined(t, map[string]float64{"covariance of one pair": defined(regressionOf([]float64{2}, []float64{1}).Covariance())})
	y, _, ok := regressionOf([]float64{2, 2}, []float64{1, 3}).Predict(2)
	within(t, "prediction at the only x", defined(y, ok), 2, 0)
}

func TestRegressionInOnePassOrMergedEqualsExactArithmetic(t *testing.T) {
	for seed := range seeds {
		random, n := newRandom(seed)
		xs, ys := randomSeries(random, n), randomSeries(random, n)
		tilt := random.NormFloat64() * math.Sqrt(exactSum(ys, ys)/exactSum(xs, xs))
		for i, x := range xs {
			ys[i] += tilt * (x - xs[0])
		}
		var merged accum.Regression
		at := cuts(random, n)
		for _, piece := range random.Perm(len(at) - 1) {
			merged.Merge(*regressionOf(xs[at[piece]:at[piece+1]], ys[at[piece]:at[piece+1]]))
		}
		sxx, syy, sxy := exactSum(xs, xs), exactSum(ys, ys), exactSum(xs, ys)
		rounding, steepest, meanX := roundingOf(xs)+roundingOf(ys), math.Sqrt(syy/sxx), exactMean(xs)
		for how, r := range map[string]*accum.Regression{"one pass": regressionOf(xs, ys), "merged": &merged} {
			what := fmt.Sprintf("seed %d, %s", seed, how)
			within(t, what+": covariance", defined(r.Covariance())*float64(n-1), sxy, rounding*math.Sqrt(sxx*syy))
			within(t, what+": correlation", defined(r.Correlation()), sxy/math.Sqrt(sxx*syy), rounding)
			within(t, what+": slope", defined(r.Slope()), sxy/sxx, rounding*steepest)
			within(t, what+": intercept", defined(r.Intercept()), exactMean(ys)-sxy/sxx*meanX, rounding*(steepest*math.Abs(meanX)+math.Sqrt(syy)))
		}
	}
}
