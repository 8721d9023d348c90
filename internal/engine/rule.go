// Package engine holds one partition's keys: readings go in, events and changed keys come out.
// It has no I/O and no clock, so the daemon and replay cannot disagree.
package engine

import (
	"sync/atomic"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
)

// Rule is what the tables of one rule share, across partitions and goroutines.
type Rule struct {
	*config.Rule
	Judge *anomaly.Detector
	keys  atomic.Int64
}

// NewRule prepares a validated rule.
func NewRule(rule *config.Rule) *Rule {
	return &Rule{Rule: rule, Judge: anomaly.NewDetector(rule)}
}

// Keys counts the keys in all the rule's tables.
func (r *Rule) Keys() int64 { return r.keys.Load() }

// Timed reports whether the rule needs to know when its keys were last heard from.
func (r *Rule) Timed() bool { return r.Silence > 0 || r.TTL > 0 }

// admit takes one place under max_keys, if there is one.
func (r *Rule) admit() bool {
	if r.keys.Add(1) > int64(r.MaxKeys) {
		r.keys.Add(-1)
		return false
	}
	return true
}
