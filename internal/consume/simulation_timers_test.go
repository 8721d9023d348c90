package consume

import (
	"slices"
	"testing"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/record"
)

const (
	simSilence = 3 * time.Second
	simTTL     = 6 * time.Second
)

// TestSimulationOfTimers runs silence and ttl under the faults. They go by a clock, so there is no one right
// outcome: no silence may be false, none may be missed, and only the keys that have stopped may expire.
func TestSimulationOfTimers(t *testing.T) {
	simulate(t, 10, func(s *schedule, seed uint64) {
		rule := &s.cfg.Rules[0]
		rule.Silence, rule.TTL, rule.Repartition = simSilence, simTTL, seed%3 == 0
		var fed int64
		feedSteady := func() {
			s.series("steady", 1)
			fed++
		}
		// A key is in one partition, so that its silence means the same with and without `repartition`.
		s.keysStayPut = true
		s.disturb(feedSteady)
		for done := false; !done; {
			feedSteady()
			time.Sleep(2 * time.Second)
			states := s.outcome().states
			for _, stored := range states {
				done = len(states) == 1 && s.countOf(stored) == fed && s.inputCheckpointed()
			}
			if fed > 100 {
				s.t.Fatalf("Redis never came to hold the steady key alone, with %d readings: %v\n%s", fed, states, &s.log)
			}
		}
		s.stopAll()
		s.verifySilences()
	})
}

// inputCheckpointed tells keys that have expired from keys that were never read.
func (w *world) inputCheckpointed() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !slices.ContainsFunc(partitionsOf(w.describe([]string{simInput}), []string{simInput}), func(p record.Partition) bool {
		return w.slot(p).meta.Offset != w.logOf(p).end()
	})
}

func (w *world) verifySilences() {
	readings := map[string][]record.Record{} // by key
	for _, log := range w.topics[simInput].logs {
		for _, rec := range log.records {
			readings[string(rec.Key)] = append(readings[string(rec.Key)], rec)
		}
	}
	delete(readings, "") // the bad records
	announced := map[string]int64{}
	for _, event := range w.events() {
		if event.Type != anomaly.TypeSilence {
			continue
		}
		announced[event.Key] = max(announced[event.Key], event.Source.Offset+1)
		for _, rec := range readings[event.Key] {
			if age := time.Duration(event.Time - rec.Time); age > 0 && age < simSilence-time.Millisecond {
				w.t.Errorf("%s was called silent at %v, %v after its reading at offset %d", event.Key, time.Unix(0, event.Time).UTC(), age, rec.Offset)
			}
		}
	}
	for key, recs := range readings {
		if last := recs[len(recs)-1].Offset; key != "steady" && announced[key] != last+1 {
			w.t.Errorf("%s fell silent after offset %d, and nobody was told", key, last)
		}
	}
	if w.t.Failed() {
		w.t.Log(&w.log)
	}
}
