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

func TestFlatSeriesMayFlickerButNotStep(t *testing.T) {
	for _, c := range []struct{ flat, digit float64 }{{20, 0.1}, {-500, 1}, {101, 1}, {0.003, 1e-5}, {1013.25, 0.01}} {
		for name, digits := range map[string]func(k *key, i int) int{
			"never":      func(*key, int) int { return 0 },
			"once":       func(_ *key, i int) int { return min(i/700, 1) },
			"in stairs":  func(_ *key, i int) int { return i / 400 },
			"seldom":     func(k *key, _ int) int { return k.random.IntN(101) / 100 },
			"both ways":  func(k *key, _ int) int { return int(math.Round(0.2 * k.random.NormFloat64())) },
			"for a time": func(k *key, i int) int { return k.random.IntN(1 + i/1000%2) },
		} {
			for _, transform := range []string{config.TransformNone, config.TransformLog} {
				if transform == config.TransformLog && c.flat < 0 {
					continue
				}
				k := newKey(t, adaptiveRule(transformed(transform)), 0)
				if events := k.run(3000, func(i int) float64 { return c.flat + c.digit*float64(digits(k, i)) }); len(events) > 0 {
					t.Errorf("%+v, moving %s, transform %s: %s", c, name, transform, outline(events))
				}
				if events := k.run(3000, constant(1.2*c.flat)); len(events) != 2 || events[0].Source.Offset != 3000 {
					t.Errorf("%+v, moving %s, transform %s: a step gave %q", c, name, transform, outline(events))
				}
			}
		}
	}
}

func TestTinySpreadOnAHugeMeanIsJudgedByItsSpread(t *testing.T) {
	for _, mean := range []float64{1e6, 1e9, -1e12} {
		k := newKey(t, adaptiveRule(), 0)
		k.run(1000, func(i int) float64 { return mean + 0.001*(seesaw(i)-10) })
		if got := outline(append(k.events[:len(k.events):len(k.events)], k.feed(mean+0.006)...)); got != "anomaly@1000" {
			t.Errorf("%g ± 0.001: %q", mean, got)
		}
	}
}

func TestRoundingErrorsOfASteadyCounterStayCalm(t *testing.T) {
	for _, transform := range []string{config.TransformDiff, config.TransformRate} {
		k := newKey(t, adaptiveRule(transformed(transform)), 0)
		total := 0.0
		if events := k.run(50_000, func(int) float64 { total += 0.1; return total }); len(events) > 0 {
			t.Errorf("%s: %s", transform, outline(events))
		}
		if !alerts(k.feed(total + 0.2)) {
			t.Errorf("%s: a doubled increase was missed", transform)
		}
	}
}

func TestStuckSensorAlertsOnceAndResolvesWhenItMoves(t *testing.T) {
	for _, spacing := range spacings() {
		for name, c := range map[string]struct{ digit, jitter float64 }{
			"exactly": {1e-9, 0}, "with a trace of noise": {1e-9, 0.001}, "with coarse digits": {1, 0},
		} {
			holds(t, fmt.Sprintf("%s at %v", name, spacing), 19, 20, func(seed int) bool {
				s := newSensor(t, adaptiveRule(), seed, spacing)
				working := func(int) float64 { return s.mean + s.sigma*c.digit*math.Round(s.random.NormFloat64()/c.digit) }
				s.run(150+100*seed, working)
				start := s.from.Offset
				stuck := s.run(3000, func(int) float64 { return s.mean + s.sigma*c.jitter*s.random.NormFloat64() })
				back := s.run(1000, working)
				return len(stuck) == 1 && stuck[0].Signal == anomaly.SignalStuck && stuck[0].Source.Offset < start+40 &&
					len(back) == 1 && back[0].Type == anomaly.TypeResolved
			})
		}
	}
}

func TestSensorThatSticksAgainAlertsAgain(t *testing.T) {
	s := newSensor(t, adaptiveRule(), 0, 5*time.Minute)
	for n := range 3 {
		s.calm(2000)
		if !alerts(s.run(60, constant(s.mean))) {
			t.Fatalf("time %d was missed", n+1)
		}
	}
}

func TestNightlyRestBecomesNormal(t *testing.T) {
	k := newKey(t, adaptiveRule(), 0)
	k.now = k.now.Add(6 * time.Hour)
	solar := func(int) float64 { return max(0, cycle(k.now, 100)) * (1 + 0.05*k.random.NormFloat64()) }
	k.run(7*288, solar)
	for _, e := range anomalies(k.run(21*288, solar)) {
		if e.Signal == anomaly.SignalStuck {
			t.Errorf("a solar panel was stuck at %v", time.Unix(0, e.Time).UTC())
		}
	}
}

func TestFlatSeriesThatStopsFlickeringIsNotStuck(t *testing.T) {
	k := newKey(t, adaptiveRule(), 0)
	k.run(1000, func(int) float64 { return 21.5 + 0.1*float64(k.random.IntN(2)) })
	if k.run(1000, constant(21.5)); len(k.events) > 0 {
		t.Errorf("got %q", outline(k.events))
	}
}
