package replay

import (
	"iter"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
)

// Result is what a run found.
type Result struct {
	Rows  int64
	Rules []*Tally // those that fit the file
}

// Tally is what one rule found. Readings and events count only if they are selected.
type Tally struct {
	Rule      *config.Rule // as it was applied to the file
	Rows      int64        // that it was given
	Readings  int64
	Filtered  int64 // rows left out by `where` or `filter`, and tombstones
	Refused   int64 // readings of new keys past max_keys
	Late      int64 // readings whose window had closed
	Expired   int64 // keys
	Anomalies int64
	Silences  int64

	tables     []*engine.Table // by partition
	selection  *Selection
	unselected int64           // readings
	noun       string          // for a row
	rejected   []*rejectedRows // in the order in which the reasons came up

	backwards      int64 // readings that are older than their key's previous one
	firstBackwards place
	piped          bool
}

func (t *Tally) count(event *anomaly.Event) {
	switch event.Type {
	case anomaly.TypeAnomaly:
		t.Anomalies++
	case anomaly.TypeSilence:
		t.Silences++
	}
}

// keys lists the selected keys that have not expired, in order, once for each partition that has them.
func (t *Tally) keys() (keys []string) {
	for _, table := range t.tables {
		for key := range table.All() {
			if t.selection.showsKey([]byte(key)) {
				keys = append(keys, key)
			}
		}
	}
	slices.Sort(keys)
	return keys
}

// Keys counts the selected keys that have not expired.
func (t *Tally) Keys() int { return len(slices.Compact(t.keys())) }

// Stats describes those keys, in order. A key that several partitions have is merged, as by `state get`.
func (t *Tally) Stats() iter.Seq[anomaly.Stats] {
	return func(yield func(anomaly.Stats) bool) {
		for _, key := range slices.Compact(t.keys()) {
			var merged *anomaly.State
			for _, table := range t.tables {
				if state := table.Get(key); state != nil && merged == nil {
					merged = new(*state)
				} else if state != nil {
					merged.Merge(state)
				}
			}
			if !yield(t.tables[0].Rule.Judge.Stats(key, merged)) {
				return
			}
		}
	}
}

// WarmingUp reports whether every selected key had too few readings for any to alert.
func (t *Tally) WarmingUp() bool {
	for _, table := range t.tables {
		for key, state := range table.All() {
			if state.N > t.Rule.Warmup && t.selection.showsKey([]byte(key)) {
				return false
			}
		}
	}
	return t.Readings > 0 && t.Anomalies == 0
}
