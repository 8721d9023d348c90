package consume

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

// TestSimulationOfLostLogs adds recreation and retention to the faults. What either takes away depends on the
// moment, so each begins an era with keys of its own, and the last era must come out as if undisturbed.
func TestSimulationOfLostLogs(t *testing.T) {
	simulate(t, 20, func(s *schedule, _ uint64) {
		var veteran struct{ inLog, ever int64 } // a key of every era, whose old position must not make it skip new records
		feedVeteran := func(readings int64) {
			for range readings {
				s.series("veteran", 1)
			}
			veteran.inLog, veteran.ever = veteran.inLog+readings, veteran.ever+readings
		}
		s.era = "-era0-"
		s.feed(48)
		feedVeteran(2)
		s.disturb(func() {
			switch s.dice.IntN(12) {
			case 0:
				s.do(s.recreate)
				veteran.inLog = 0
				feedVeteran(veteran.ever + 1)
				s.nextEra()
			case 1:
				s.do(s.expire)
				s.nextEra()
				veteran.inLog = 0
			}
		})
		s.settle()
		s.stopAll()
		got := s.outcome()
		if n := s.countOf(got.states["in:0 direct veteran"]); n < veteran.inLog || n > veteran.ever {
			s.t.Errorf("the veteran has %d readings, of %d in the log and %d in all", n, veteran.inLog, veteran.ever)
		}
		s.compare(got.of(s.era), s.undisturbed().of(s.era), s.mayRepeat())
	})
}

func (s *schedule) recreate() {
	s.note("the topic is recreated")
	s.createTopic(simInput, simPartitions)
}

func (s *schedule) expire() {
	for i := range int32(simPartitions) {
		log := s.logOf(record.Partition{Topic: simInput, Index: i})
		log.start = max(log.start, log.end()-s.dice.Int64N(8))
		s.note("retention moves the start of partition %d to %d", i, log.start)
	}
}

func (s *schedule) nextEra() {
	s.era = fmt.Sprint("-era", s.serial.Add(1), "-")
	s.feed(24)
}

// of leaves out the events' ids too: they include the epoch, and whoever finds neither a checkpoint nor a
// commit counts epochs anew.
func (o outcome) of(era string) outcome {
	ids, kept := regexp.MustCompile(`"[0-9a-f]{32}"`), newOutcome()
	for key, state := range o.states {
		if strings.Contains(key, era) {
			kept.states[key] = state
		}
	}
	for _, pair := range [][2]map[string]int{{o.events, kept.events}, {o.deadLetters, kept.deadLetters}} {
		for message, times := range pair[0] {
			if strings.Contains(message, era) {
				pair[1][ids.ReplaceAllString(message, `""`)] += times
			}
		}
	}
	return kept
}

// countOf is 0 for a key that is not stored.
func (w *world) countOf(stored string) int64 {
	var state anomaly.State
	if _, err := state.ParseStored([]byte(stored), nil); err != nil && stored != "" {
		w.t.Fatal(err)
	}
	return state.N
}
