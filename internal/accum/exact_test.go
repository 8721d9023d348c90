package accum_test

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

const seeds = 100

// randomSeries has n values, of any scale, skewed or not, up to a million spreads from zero.
func randomSeries(random *rand.Rand, n int) []float64 {
	scale := math.Pow(10, float64(random.IntN(41)-20))
	offset := scale * random.NormFloat64() * math.Pow(10, float64(random.IntN(7)))
	draw := []func() float64{random.NormFloat64, random.ExpFloat64, random.Float64}[random.IntN(3)]
	xs := make([]float64, n)
	for i := range xs {
		xs[i] = offset + scale*draw()
	}
	return xs
}

func newRandom(seed int) (random *rand.Rand, length int) {
	random = rand.New(rand.NewPCG(uint64(seed), 2))
	return random, 5 + random.IntN(200)
}

// cuts splits 0..n into up to six pieces, some of them empty.
func cuts(random *rand.Rand, n int) []int {
	at := []int{0, n}
	for range random.IntN(6) {
		at = append(at, random.IntN(n+1))
	}
	slices.Sort(at)
	return at
}

// wide has so many bits that sums and products of these series lose nothing that a float64 could show.
func wide(x float64) *big.Float { return new(big.Float).SetPrec(1024).SetFloat64(x) }

func wideMean(xs []float64) *big.Float {
	sum := wide(0)
	for _, x := range xs {
		sum.Add(sum, wide(x))
	}
	return sum.Quo(sum, wide(float64(len(xs))))
}

func exactMean(xs []float64) float64 {
	mean, _ := wideMean(xs).Float64()
	return mean
}

// exactSum adds up the products of the deviations of several series, in two passes.
func exactSum(series ...[]float64) float64 {
	var means []*big.Float
	for _, xs := range series {
		means = append(means, wideMean(xs))
	}
	sum := wide(0)
	for i := range series[0] {
		product := wide(1)
		for s, xs := range series {
			product.Mul(product, wide(0).Sub(wide(xs[i]), means[s]))
		}
		sum.Add(sum, product)
	}
	result, _ := sum.Float64()
	return result
}

// roundingOf is the relative error that a stable one-pass method may make in a series' spread: that of
// a float64, times the length and the condition number of the series.
func roundingOf(xs []float64) float64 {
	n, mean := float64(len(xs)), exactMean(xs)
	return 0x1p-52 * n * math.Sqrt(1+mean*mean*n/exactSum(xs, xs))
}

func within(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.17g, want %.17g ± %.3g", what, got, want, tolerance)
	}
}

// defined is a figure, or NaN where there is none.
func defined(x float64, ok bool) float64 {
	if !ok {
		return math.NaN()
	}
	return x
}

func undefined(t *testing.T, figures map[string]float64) {
	t.Helper()
	for what, x := range figures {
		if !math.IsNaN(x) {
			t.Errorf("%s = %g, want none", what, x)
		}
	}
}
