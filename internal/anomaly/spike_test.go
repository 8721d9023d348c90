// Millions of readings on one goroutine: the race detector would only slow them tenfold.
//go:build !race

package anomaly_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
)

func TestNoiseRaisesAtMostTwentyAlertsPerMillion(t *testing.T) {
	const total = 1_000_000
	for _, c := range []struct {
		name, transform string
		spacing         time.Duration
		perKey          int
	}{
		{"Gaussian, every five minutes", config.TransformNone, 5 * time.Minute, total},
		{"Gaussian, ten a second", config.TransformNone, 100 * time.Millisecond, total},
		{"Gaussian, young keys", config.TransformNone, 5 * time.Minute, 250},
		{"log-normal, every five minutes", config.TransformLog, 5 * time.Minute, 10_000},
		{"log-normal, ten a second", config.TransformLog, 100 * time.Millisecond, 10_000},
	} {
		count := 0
		for seed := range total / c.perKey {
			s := newSensor(t, adaptiveRule(transformed(c.transform)), seed, c.spacing)
			if c.transform == config.TransformLog {
				s.run(c.perKey, func(int) float64 { return math.Exp(3.5 + s.random.NormFloat64()) })
			} else {
				s.calm(c.perKey)
			}
			count += len(anomalies(s.events))
		}
		t.Logf("%s: %d per million", c.name, count)
		if count > 20 {
			t.Errorf("%s: %d false alerts in a million readings", c.name, count)
		}
	}
}

func TestSevenSigmaIsCaught(t *testing.T) {
	for _, spacing := range spacings() {
		for _, learned := range []int{100, 300, 3000} {
			holds(t, fmt.Sprintf("after %d readings every %v", learned, spacing), 97, 100, func(seed int) bool {
				s := newSensor(t, adaptiveRule(), seed, spacing)
				s.calm(learned)
				return alerts(s.at(float64(7 - 14*(seed%2))))
			})
		}
	}
}

func TestSixSigmaIsMostlyCaught(t *testing.T) {
	for _, apart := range []int{500, 2000} {
		s, caught := newSensor(t, adaptiveRule(), 0, 5*time.Minute), 0
		s.calm(1000)
		for range 200 {
			s.calm(apart - 1)
			caught += len(anomalies(s.at(6)))
		}
		if t.Logf("%d readings apart: %d of 200", apart, caught); caught < 100 {
			t.Errorf("%d readings apart: %d of 200", apart, caught)
		}
	}
}

func TestRareSpikesAreCaughtEveryTime(t *testing.T) {
	for _, spacing := range spacings() {
		for _, c := range []struct {
			every, width int
			z            float64
		}{{420, 1, 7}, {576, 1, 7}, {2016, 1, 7}, {450, 1, 50}, {1000, 3, 10}} {
			holds(t, fmt.Sprintf("%+v at %v", c, spacing), 5, 5, func(seed int) bool {
				s := newSensor(t, adaptiveRule(), seed, spacing)
				s.calm(300)
				for range 25 {
					s.calm(c.every - c.width)
					if !alerts(s.run(c.width, constant(s.mean+c.z*s.sigma))) {
						return false
					}
				}
				return true
			})
		}
	}
}

func TestSpikeIsCaughtOnAMovingBaseline(t *testing.T) {
	for name, shape := range map[string]func(int) float64{
		"drift":       func(i int) float64 { return 0.02 * float64(i) },
		"daily cycle": func(i int) float64 { return 10 * math.Sin(2*math.Pi*float64(i)/288) },
	} {
		holds(t, name, 20, 20, func(seed int) bool {
			s := newSensor(t, adaptiveRule(), seed, 5*time.Minute)
			n := 2000 + 15*seed
			s.noisy(n, shape)
			return alerts(s.at(shape(n) + 8))
		})
	}
}

func TestGlitchDoesNotHideTheNextSpike(t *testing.T) {
	for _, glitch := range []float64{1e3, -1e12, 1e100} {
		for _, position := range []int{0, 1, 2, 3, 4, 7, 10, 11, 30, 99, 100, 1000} {
			for _, gap := range []int{5, 200} {
				holds(t, fmt.Sprintf("%g at %d, then %d readings", glitch, position, gap), 19, 20, func(seed int) bool {
					s := newSensor(t, adaptiveRule(), seed, 5*time.Minute)
					s.calm(position)
					s.at(glitch)
					s.calm(max(gap, 150-position))
					return alerts(s.at(7))
				})
			}
		}
	}
}

func TestGlitchDoesNotHideAStepOffAFlatSeries(t *testing.T) {
	for _, flat := range []float64{0, 20} {
		for _, position := range []int{0, 2, 50, 300} {
			k := newKey(t, adaptiveRule(), 0)
			k.run(position, constant(flat))
			k.feed(1e12)
			k.run(150, constant(flat))
			if !alerts(k.feed(flat + 5)) {
				t.Errorf("flat at %g with a glitch at %d: the step was missed", flat, position)
			}
		}
	}
}

// nightlyJob returns the events of each of 14 days with a spike at three in the morning.
func nightlyJob(s sensor) (days [][]anomaly.Event) {
	s.now = monday()
	for range 14 {
		days = append(days, s.noisy(s.readingsIn(day), func(int) float64 {
			if s.now.Hour() == 3 && s.now.Minute() == 0 {
				return 30
			}
			return 0
		}))
	}
	return days
}

func TestNightlyJobBecomesNormalUnlessTheRuleSaysOtherwise(t *testing.T) {
	for _, spacing := range []time.Duration{time.Minute, 5 * time.Minute} {
		holds(t, fmt.Sprint("learned, at ", spacing), 9, 10, func(seed int) bool {
			days := nightlyJob(newSensor(t, adaptiveRule(), seed, spacing))
			noisy := 0
			for _, events := range days[6:] {
				noisy += len(anomalies(events))
			}
			return alerts(days[1]) && noisy == 0
		})
	}
	always := adaptiveRule(func(r *config.Rule) { r.Recurring = config.RecurringAlert })
	for n, events := range nightlyJob(newSensor(t, always, 0, 5*time.Minute))[1:] {
		if !alerts(events) {
			t.Errorf("under recurring: alert, night %d was missed", n+2)
		}
	}
}

func TestHeavyTailsDoNotFlood(t *testing.T) {
	count := map[string]int{}
	for _, detector := range []string{config.DetectorAdaptive, config.DetectorWelford} {
		k := newKey(t, newRule(detector), 0)
		count[detector] = len(anomalies(k.run(100_000, func(int) float64 { return math.Exp(k.random.NormFloat64()) })))
	}
	if count[config.DetectorAdaptive]*8 > count[config.DetectorWelford] {
		t.Errorf("alerts on skewed amounts without a transform: %v", count)
	}
}

func TestRoundedReadingsRaiseNoMoreFalseAlerts(t *testing.T) {
	count := 0
	for seed := range 1000 {
		k := newKey(t, adaptiveRule(), seed)
		count += len(anomalies(k.run(250, func(int) float64 { return math.Round(500+10*k.random.NormFloat64()) / 10 })))
		for _, e := range k.events {
			if math.Abs(e.Z) > 10 {
				t.Errorf("seed %d: %s has a z of %g", seed, e.Signal, e.Z)
			}
		}
	}
	if count > 5 {
		t.Errorf("%d false alerts in 250,000 readings", count)
	}
}

func TestSpikesAtRandomTimesAreNoHabit(t *testing.T) {
	s := newSensor(t, adaptiveRule(), 0, time.Minute)
	s.calm(300)
	holds(t, "about two a day", 297, 300, func(int) bool {
		s.calm(410 + s.random.IntN(600))
		return alerts(s.at(7))
	})
}

func TestSeveralGlitchesInTheWarmUpDoNotBlindAKey(t *testing.T) {
	for _, glitch := range []float64{-1e4, 1e30} {
		for _, positions := range [][]int{{0, 1}, {0, 1, 2, 3, 4, 5}, {20, 21}, {10, 70}, {90, 91, 92}} {
			holds(t, fmt.Sprintf("%g at %v", glitch, positions), 10, 10, func(seed int) bool {
				s := newSensor(t, adaptiveRule(), seed, time.Second)
				for _, position := range positions {
					s.calm(position - int(s.from.Offset))
					s.at(glitch)
				}
				return !alerts(s.calm(150)) && alerts(s.at(7))
			})
		}
	}
}
