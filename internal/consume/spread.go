package consume

import (
	"sync"
	"sync/atomic"

	"sigmawatch/internal/record"
)

// spreadSample is how many of a rule's keys are remembered, to see whether one turns up elsewhere.
const spreadSample = 4096

// spread looks for evidence that a topic is not partitioned by a rule's key.
type spread struct {
	warned atomic.Bool
	mu     sync.Mutex
	homes  map[string]int32
}

// checkSpread takes a key that is new to the partition, and warns once.
func (s *session) checkSpread(r *rule, key []byte, rec *record.Record) {
	if r.spread.warned.Load() || s.partitions(s.p.Topic) < 2 {
		return
	}
	evidence := "its records have no key"
	if len(rec.Key) > 0 {
		if !r.spread.seenElsewhere(key, s.p.Index) {
			return
		}
		evidence = "one key is in several partitions"
	}
	if !r.spread.warned.Swap(true) {
		s.log.Warn("the topic is evidently not partitioned by the rule's key, so each key gets several partial baselines; set repartition: true",
			"rule", r.Name, "evidence", evidence, "offset", rec.Offset)
	}
}

func (sp *spread) seenElsewhere(key []byte, partition int32) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.homes == nil {
		sp.homes = map[string]int32{}
	}
	home, seen := sp.homes[string(key)]
	if !seen && len(sp.homes) < spreadSample {
		sp.homes[string(key)] = partition
	}
	return seen && home != partition
}
