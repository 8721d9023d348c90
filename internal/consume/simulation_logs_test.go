package consume

import (
	"fmt"
	"maps"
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
		feedVeteran := func() {
			s.series("veteran", 1, 2, 3, 4)
			veteran.inLog, veteran.ever = veteran.inLog+4, veteran.ever+4
		}
		s.era = "-era0-"
		s.feed(24)
		feedVeteran()
		s.disturb(func() {
			switch s.dice.IntN(12) {
			case 0:
				s.do(s.recreate)
				s.nextEra()
				veteran.inLog = 0
				feedVeteran()
				s.series("veteran", 5) // more than it can have had in an earlier log
				veteran.inLog, veteran.ever = veteran.inLog+1, veteran.ever+1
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

func (o outcome) of(era string) outcome {
	maps.DeleteFunc(o.states, func(key, _ string) bool { return !strings.Contains(key, era) })
	for _, messages := range []map[string]int{o.events, o.deadLetters} {
		maps.DeleteFunc(messages, func(message string, _ int) bool { return !strings.Contains(message, era) })
	}
	return o
}

// countOf is 0 for a key that is not stored.
func (w *world) countOf(stored string) int64 {
	var state anomaly.State
	if _, err := state.ParseStored([]byte(stored), nil); err != nil && stored != "" {
		w.t.Fatal(err)
	}
	return state.N
}
