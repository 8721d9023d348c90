package accum_test

import (
	"fmt"
	"math"
	"testing"

	"sigmawatch/internal/accum"
)

func momentsOf(xs ...float64) *accum.Moments {
	var m accum.Moments
	for _, x := range xs {
		m.Add(x)
	}
	return &m
}

func TestMomentsOfABiasedCoin(t *testing.T) {
	m := momentsOf(0, 0, 1, 0, 0)
	within(t, "skewness", defined(m.Skewness()), 1.5, 1e-14)
	within(t, "kurtosis", defined(m.Kurtosis()), 0.25, 1e-14)
}

func TestSeriesWithoutSpreadHasNoShape(t *testing.T) {
	for _, m := range []*accum.Moments{momentsOf(), momentsOf(3), momentsOf(0.1, 0.1, 0.1), momentsOf(1e-100, 3e-100)} {
		undefined(t, map[string]float64{"skewness": defined(m.Skewness()), "kurtosis": defined(m.Kurtosis())})
	}
}

func TestMomentsInOnePassOrMergedEqualExactArithmetic(t *testing.T) {
	for seed := range seeds {
		random, n := newRandom(seed)
		xs := randomSeries(random, n)
		var merged accum.Moments
		at := cuts(random, n)
		for _, piece := range random.Perm(len(at) - 1) {
			merged.Merge(*momentsOf(xs[at[piece]:at[piece+1]]...))
		}
		count, tolerance := float64(n), 10*roundingOf(xs)
		variance := exactSum(xs, xs) / count
		skewness := exactSum(xs, xs, xs) / count / math.Pow(variance, 1.5)
		kurtosis := exactSum(xs, xs, xs, xs)/count/variance/variance - 3
		for how, m := range map[string]*accum.Moments{"one pass": momentsOf(xs...), "merged": &merged} {
			what := fmt.Sprintf("seed %d, %s", seed, how)
			within(t, what+": skewness", defined(m.Skewness()), skewness, tolerance)
			within(t, what+": kurtosis", defined(m.Kurtosis()), kurtosis, tolerance)
		}
	}
}
