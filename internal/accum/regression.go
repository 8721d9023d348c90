package accum

import "math"

// Regression is the covariance of two series and the least-squares line of y on x.
type Regression struct {
	N             int64
	MeanX, MeanY  float64
	Sxx, Syy, Sxy float64 // sums of products of deviations
}

// Add learns one pair.
func (r *Regression) Add(x, y float64) {
	r.N++
	dx, dy := x-r.MeanX, y-r.MeanY
	r.MeanX += dx / float64(r.N)
	r.MeanY += dy / float64(r.N)
	r.Sxx += float64(dx * (x - r.MeanX))
	r.Syy += float64(dy * (y - r.MeanY))
	r.Sxy += float64(dx * (y - r.MeanY))
}

// Merge learns all that other has learned.
func (r *Regression) Merge(other Regression) {
	if other.N == 0 {
		return
	}
	share := float64(other.N) / (float64(r.N) + float64(other.N))
	weight := float64(r.N) * share
	dx, dy := other.MeanX-r.MeanX, other.MeanY-r.MeanY
	r.Sxx += other.Sxx + float64(dx*dx*weight)
	r.Syy += other.Syy + float64(dy*dy*weight)
	r.Sxy += other.Sxy + float64(dx*dy*weight)
	r.MeanX += float64(dx * share)
	r.MeanY += float64(dy * share)
	r.N += other.N
}

// Covariance is the sample covariance. Fewer than two pairs have none.
func (r *Regression) Covariance() (covariance float64, ok bool) {
	if r.N < 2 {
		return 0, false
	}
	return r.Sxy / float64(r.N-1), true
}

// Correlation is Pearson's r. There is none unless both series vary.
func (r *Regression) Correlation() (correlation float64, ok bool) {
	if r.Sxx <= 0 || r.Syy <= 0 {
		return 0, false
	}
	return max(-1, min(1, r.Sxy/math.Sqrt(r.Sxx)/math.Sqrt(r.Syy))), true
}

// Slope is the line's rise per unit of x. There is none unless x varies.
func (r *Regression) Slope() (slope float64, ok bool) {
	slope = r.Sxy / r.Sxx
	if !isFinite(slope) {
		return 0, false
	}
	return slope, true
}

// Intercept is the line's height at x = 0. There is none unless x varies.
func (r *Regression) Intercept() (intercept float64, ok bool) {
	slope, ok := r.Slope()
	intercept = r.MeanY - float64(slope*r.MeanX)
	if !ok || !isFinite(intercept) {
		return 0, false
	}
	return intercept, true
}

// Predict is the line's height at x. A new pair scatters around it by `widening` times as much as
// the pairs scatter around the true line, because the fitted one is itself uncertain, and more so far
// from the mean of x. There is no prediction without pairs, or for an x other than the only one seen.
func (r *Regression) Predict(x float64) (y, widening float64, ok bool) {
	y = r.MeanY
	leverage := 1 / float64(r.N)
	if dx := x - r.MeanX; dx != 0 {
		y += float64(r.Sxy / r.Sxx * dx)
		leverage += float64(dx / r.Sxx * dx)
	}
	if !isFinite(leverage) || !(math.Abs(y) <= MaxValue) {
		return 0, 0, false
	}
	return y, math.Sqrt(1 + leverage), true
}

func isFinite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }
