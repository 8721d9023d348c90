package accum_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"sigmawatch/internal/accum"
)

func welfordOf(xs ...float64) *accum.Welford {
	var w accum.Welford
	for _, x := range xs {
		w.Add(x)
	}
	return &w
}

func TestWelfordOnKnownSeries(t *testing.T) {
	w := welfordOf(4, 7, 13, 16)
	if want := (accum.Welford{N: 4, Mean: 10, M2: 90, Min: 4, Max: 16}); *w != want {
		t.Errorf("got %+v, want %+v", *w, want)
	}
	within(t, "variance", defined(w.Variance()), 30, 0)
	within(t, "standard deviation", defined(w.StdDev()), math.Sqrt(30), 0)
	within(t, "population variance", w.PopulationVariance(), 22.5, 0)

	w = welfordOf(2.1, 3.4, 4.0, 5.2)
	within(t, "mean", w.Mean, 3.675, 1e-15)
	within(t, "variance", defined(w.Variance()), 1.6625, 1e-15)

	within(t, "variance of a flat series", defined(welfordOf(10, 10, 10).Variance()), 0, 0)
	within(t, "max of negative values", welfordOf(-3, -2).Max, -2, 0)
}

func TestFewerThanTwoReadingsHaveNoSampleVariance(t *testing.T) {
	for _, w := range []*accum.Welford{welfordOf(), welfordOf(5)} {
		undefined(t, map[string]float64{"variance": defined(w.Variance()), "standard deviation": defined(w.StdDev())})
		within(t, "population variance", w.PopulationVariance(), 0, 0)
	}
}

func TestTinySpreadOnAHugeMeanKeepsItsVariance(t *testing.T) {
	w := welfordOf(slices.Repeat([]float64{1e9 - 0.001, 1e9 + 0.001}, 5000)...)
	within(t, "population variance", w.PopulationVariance(), 1e-6, 1e-9)
}

func TestWelfordInOnePassOrMergedEqualsExactArithmetic(t *testing.T) {
	for seed := range seeds {
		random, n := newRandom(seed)
		xs := randomSeries(random, n)
		var merged accum.Welford
		at := cuts(random, n)
		for _, piece := range random.Perm(len(at) - 1) {
			merged.Merge(*welfordOf(xs[at[piece]:at[piece+1]]...))
		}
		mean, m2, rounding := exactMean(xs), exactSum(xs, xs), roundingOf(xs)
		for how, w := range map[string]*accum.Welford{"one pass": welfordOf(xs...), "merged": &merged} {
			what := fmt.Sprintf("seed %d, %s", seed, how)
			if w.N != int64(n) || w.Min != slices.Min(xs) || w.Max != slices.Max(xs) {
				t.Errorf("%s: %+v", what, *w)
			}
			within(t, what+": mean", w.Mean, mean, rounding*math.Sqrt(m2/float64(n)))
			within(t, what+": M2", w.M2, m2, rounding*m2)
		}
	}
}

func TestValuesAtTheLimitNeverOverflow(t *testing.T) {
	w := welfordOf(accum.MaxValue, -accum.MaxValue)
	m := momentsOf(accum.MaxMomentValue, -accum.MaxMomentValue)
	for range 61 {
		w.Merge(*w)
		m.Merge(*m)
	}
	within(t, "standard deviation", defined(w.StdDev())/accum.MaxValue, 1, 1e-12)
	within(t, "kurtosis", defined(m.Kurtosis()), -2, 1e-12)
}

func TestEWMAOnAKnownSeries(t *testing.T) {
	var e accum.EWMA
	for i, step := range []struct{ x, mean, variance float64 }{{4, 4, 0}, {8, 6, 4}, {2, 4, 6}, {12, 8, 19}} {
		if e.Add(step.x, 0.5, int64(i+1)); e.Mean != step.mean || e.Variance != step.variance {
			t.Errorf("after %d readings: %+v, want %+v", i+1, e, step)
		}
	}
}

func TestEWMAEqualsTheWeightedMeanAndVariance(t *testing.T) {
	for seed := range seeds {
		random, n := newRandom(seed)
		xs, alpha := randomSeries(random, n), math.Pow(10, -0.5-2*random.Float64())
		var e accum.EWMA
		var weights []float64
		for i, x := range xs {
			e.Add(x, alpha, int64(i+1))
			newest := max(alpha, 1/float64(i+1))
			for j := range weights {
				weights[j] *= 1 - newest
			}
			weights = append(weights, newest)
		}
		var shift, variance float64 // from the first value, so that these sums do not cancel
		for i, x := range xs {
			shift += weights[i] * (x - xs[0])
		}
		for i, x := range xs {
			variance += weights[i] * (x - xs[0] - shift) * (x - xs[0] - shift)
		}
		within(t, fmt.Sprint("mean of seed ", seed), e.Mean, xs[0]+shift, roundingOf(xs)*math.Sqrt(variance))
		within(t, fmt.Sprint("variance of seed ", seed), e.Variance, variance, roundingOf(xs)*variance)
	}
}
