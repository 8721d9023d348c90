package anomaly

import (
	"math"
	"time"

	"sigmawatch/internal/record"
)

// fullPace is the spacing at which records and seasons count readings. For a key that reports more
// often they count time, so that they still span days.
const fullPace = 5 * time.Minute

// trial is one reading before the adaptive detector.
type trial struct {
	*Detector
	x         float64
	time      int64
	pace      float64 // the time since the reading before, as a share of fullPace, up to 1
	blur      float64 // the rounding error that x may carry
	frame     frame
	skipped   int64 // readings that count towards the warm-up though the detector never saw them
	inEpisode bool

	// What adaptive.prepare makes of the key's state.
	ready bool    // whether the warm-up is over
	habit bool    // whether the key is in the habit of jumping at this hour
	even  float64 // 1/n: the weight of this reading if all weigh the same
	bar   bar     // for the signals of a single reading
	lesson
}

// begin sets the trial up for x, which the transform made of r.
func (t *trial) begin(d *Detector, s *State, x float64, r *record.Reading, previous int64) {
	t.inEpisode = s.episode != nil
	t.Detector, t.x, t.time, t.pace, t.frame = d, x, r.Time, 1, frame{scale: 1}
	t.blur = 0x1p-51 * math.Abs(r.Value)
	if d.transform == transformLog {
		t.blur = 0x1p-51 * (1 + math.Abs(x))
	}
	if r.Time == record.NoTime {
		return
	}
	gap := elapsed(previous, r.Time)
	t.pace = float64(float64(min(gap, fullPace)) * (1 / float64(fullPace)))
	if d.transform == transformRate && gap > 0 {
		t.blur /= float64(gap) / float64(time.Second)
	}
}

// widened is the bar at z for a young key.
func (t *trial) widened(z, youth float64) bar {
	u := float64(youth * t.even)
	return bar{z: z * (1 + u + float64(2*u*u)), floor: t.bar.floor}
}

func (t *trial) tailBar() bar { return t.widened(tailZ, youth/3) }

// margin is how far a reading must break a record. Habitual jumps vary in size.
func (t *trial) margin() float64 {
	if t.habit {
		return wideMargin
	}
	return recordMargin
}

// signal is a watch and the number that it is asked about.
type signal struct {
	name   string
	watch  *watch
	x      float64
	origin float64 // what was taken off the reading to give x
}

// describe fills v with what the signal measured and expected.
func (t *trial) describe(s signal, v *verdict) {
	f, stddev := t.frame, math.Sqrt(s.watch.Variance)
	if s.name == SignalNoise {
		f.origin = 0 // the size of a change is the same all along the line
	}
	v.signal, v.observed, v.expected = s.name, f.reading(s.origin+s.x), f.reading(s.origin+s.watch.Mean)
	v.stddev, v.z = f.scale*stddev, zScore(s.x-s.watch.Mean, stddev)
}

// accuse makes an outlier the verdict, if it is the first that breaks a record and that the rule wants.
func (t *trial) accuse(s signal, margin float64, v *verdict) {
	if low, high := s.watch.normal(bar{}, margin); !t.ready || v.anomalous || s.x >= low && s.x <= high {
		return
	}
	charge := *v
	t.describe(s, &charge)
	if charge.anomalous = t.wanted(&charge); charge.anomalous {
		*v = charge
	}
}
