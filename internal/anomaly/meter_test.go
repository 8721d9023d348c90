package anomaly_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"sigmawatch/internal/config"
)

func withOwnTimes(r *config.Rule) { r.Time = "ts" }

type meterReading struct {
	at    time.Time
	total float64
}

// meterReadings are a minute apart, and use half a unit each.
func meterReadings(k *key) (readings []meterReading) {
	total := 52000.0
	for i := range 1500 {
		total += 0.5 + 0.05*max(-3, min(3, k.random.NormFloat64()))
		readings = append(readings, meterReading{monday().Add(time.Duration(i) * time.Minute), total})
	}
	return readings
}

func TestDiffAndRateSurviveWhatMetersAndGatewaysDo(t *testing.T) {
	each := func(from, to int, change func(*meterReading)) func([]meterReading) []meterReading {
		return func(rs []meterReading) []meterReading {
			for i := from; i < min(to, len(rs)); i++ {
				change(&rs[i])
			}
			return rs
		}
	}
	resend := func(from, to int) func([]meterReading) []meterReading {
		return func(rs []meterReading) []meterReading { return slices.Insert(rs, 1000, slices.Clone(rs[from:to])...) }
	}
	zero := func(r *meterReading) { r.total = 0 }
	for name, c := range map[string]struct {
		change   func([]meterReading) []meterReading
		rateOnly bool
		learned  int64 // at least
	}{
		"a copy":                 {resend(999, 1000), false, 1499},
		"a late reading":         {resend(970, 971), false, 1499},
		"a resent batch":         {resend(600, 1000), false, 1499},
		"an older batch":         {resend(200, 400), false, 1499},
		"a zero":                 {each(1000, 1001, zero), true, 1498},
		"a few zeros":            {each(1000, 1006, zero), true, 1493},
		"a dip":                  {each(1000, 1001, func(r *meterReading) { r.total -= 100 }), true, 1498},
		"a reset":                {each(1000, 1500, func(r *meterReading) { r.total -= 52490 }), true, 1498},
		"a date tomorrow":        {each(1000, 1001, func(r *meterReading) { r.at = r.at.Add(day) }), false, 1496},
		"a date in 1970":         {each(1000, 1001, func(r *meterReading) { r.at = time.Unix(5, 0) }), false, 1497},
		"a clock that goes back": {each(1000, 1500, func(r *meterReading) { r.at = r.at.Add(-time.Hour) }), false, 1497},
		"a reboot without a clock": {each(1000, 1500, func(r *meterReading) {
			r.at, r.total = r.at.AddDate(-56, 0, 0), r.total-52490
		}), false, 1495},
	} {
		for _, transform := range []string{config.TransformRate, config.TransformDiff} {
			if c.rateOnly && transform == config.TransformDiff {
				continue
			}
			k := newKey(t, adaptiveRule(transformed(transform), withOwnTimes), 0)
			k.spacing = time.Minute
			readings := c.change(meterReadings(k))
			for _, r := range readings {
				k.now = r.at
				k.feed(r.total)
				events := k.events
				k = k.restored()
				k.events = events
			}
			if len(k.events) > 0 || k.state.N < c.learned || k.state.N > 1499 || !alerts(k.feed(readings[len(readings)-1].total+2)) {
				t.Errorf("%s under %s: %q, after %d readings", name, transform, outline(k.events), k.state.N)
			}
		}
	}
}

func TestWrongDateInTheFutureBlocksNoReadings(t *testing.T) {
	k := newKey(t, adaptiveRule(transformed(config.TransformDiff), withOwnTimes), 0)
	for i := range 400 {
		if k.now = monday().Add(time.Duration(i) * time.Minute); i == 200 {
			k.now = k.now.Add(3 * day)
		}
		k.feed(math.Sin(float64(i)))
	}
	if k.state.N < 395 {
		t.Errorf("%d of 399 changes were learned", k.state.N)
	}
}

func TestMeterThatStaysAtZeroAlerts(t *testing.T) {
	k := newKey(t, adaptiveRule(transformed(config.TransformRate), withOwnTimes), 0)
	for _, r := range meterReadings(k) {
		k.feed(r.total)
	}
	if !alerts(k.run(15, constant(0))) {
		t.Error("a dead meter was missed")
	}
}

func TestReadingsWithoutTimesOfTheirOwnAreNoCopies(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*config.Rule)
		spacing time.Duration
	}{"no times": {withOwnTimes, 0}, "record timestamps": {func(*config.Rule) {}, 1}, "coarse times": {withOwnTimes, 1}} {
		k := newKey(t, adaptiveRule(transformed(config.TransformDiff), c.change), 0)
		k.spacing = c.spacing
		for _, value := range []float64{1, 2, 2, 2, 3, 3} {
			k.now = monday()
			k.feed(value)
		}
		if k.state.N != 5 {
			t.Errorf("%s: %d of 5 changes were learned", name, k.state.N)
		}
	}
}
