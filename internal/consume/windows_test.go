package consume

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
)

func windowRule(name, of string, size time.Duration, changes ...func(*config.Rule)) config.Rule {
	rule := simRule(name, changes...)
	rule.Time, rule.Window = "t", &config.Window{Size: size, Of: of, Empty: config.EmptyZero, Grace: size / 2}
	return rule
}

// TestSimulationOfWindowsAndPeers has keys that come and stop, readings out of order and wrong dates. Its windows
// are too long for the wall clock to close one.
func TestSimulationOfWindowsAndPeers(t *testing.T) {
	simulate(t, 6, func(s *schedule, seed uint64) {
		peers := func(r *config.Rule) { r.Peers, r.Warmup, r.Threshold = true, 6, 1 }
		s.cfg.Rules = []config.Rule{
			simRule("peers", peers),
			windowRule("windows", []string{config.OfSum, config.OfCount, config.OfMean}[seed/2%3], 10*time.Minute, peers,
				func(r *config.Rule) { r.Repartition = seed%4 > 1 }),
		}
		s.cfg.Kafka.Start = []string{config.StartWarm, config.StartEarliest, config.StartEarliest}[seed%3]
		now, round := time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC), 0
		s.stamp = func() int64 {
			now = now.Add(20 * time.Second)
			return now.Add([]time.Duration{24 * time.Hour, -time.Hour, -4 * time.Minute, 0}[min(s.dice.IntN(40), 3)]).Unix()
		}
		s.disturb(func() {
			for range 30 {
				s.produce(s.dice.Int32N(simPartitions), fmt.Sprint("card", round/2+s.dice.IntN(6)), 10*s.dice.ExpFloat64())
			}
			if round++; round == 6 && seed%12 == 2 { // long enough for the inputs to send watermarks
				s.start()
				time.Sleep(100 * time.Second)
			}
		})
		s.settle()
		s.stopAll()
		s.verify(s.mayRepeat())
	})
}

// TestOnlyAnIdleTopicEmptiesWindows has an outage of the daemon, with a backlog, and one of Kafka, in which producers wait.
func TestOnlyAnIdleTopicEmptiesWindows(t *testing.T) {
	for _, repartition := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, 1, windowRule("orders", config.OfCount, 4*time.Second, func(r *config.Rule) { r.Repartition = repartition }))
			w.cfg.Kafka.Start = config.StartEarliest
			w.createTopic(simInput, simPartitions)
			sent := time.Now()
			w.stamp = func() int64 { return sent.UnixMilli() } //nolint:gocritic // a method value would copy sent
			sell := func(span time.Duration) {
				for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(time.Second) {
					for ; sent.Before(time.Now()); sent = sent.Add(250 * time.Millisecond) {
						w.produce(0, "shop", 1)
					}
				}
			}
			first := w.start()
			sell(30 * time.Second)
			w.do(first.kill)
			sell(30 * time.Second)
			w.start()
			sell(20 * time.Second)
			w.do(func() { w.awayUntil[serverKafka] = time.Now().Add(30 * time.Second) })
			time.Sleep(32 * time.Second)
			sell(21 * time.Second)
			if events := w.events(); len(events) > 0 {
				t.Fatalf("repartition %v: %+v\n%s", repartition, events, &w.log)
			}
			time.Sleep(12 * time.Second)
			events := w.events()
			if len(events) == 0 || events[0].Type != anomaly.TypeAnomaly || events[0].Value != 0 || events[0].Window.Start != sent.UnixNano() {
				t.Errorf("repartition %v: the shop stopped at %v, and the events are %+v", repartition, sent, events)
			}
		})
	}
}
