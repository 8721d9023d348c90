package replay

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/human"
	"sigmawatch/internal/record"
)

// Result is what a run found.
type Result struct {
	Rows  int64
	Rules []*Tally // those that fit the file
}

// Tally is what one rule found.
type Tally struct {
	Rule      *config.Rule // as it was applied to the file
	Readings  int64
	Filtered  int64 // rows left out by `where`, and tombstones
	Refused   int64 // readings of new keys past max_keys
	Expired   int64 // keys
	Anomalies int64
	Silences  int64

	table    *engine.Table
	rejected []*rejectedRows // in the order in which the reasons came up
}

// linesListed bounds the line numbers that are kept for each reason.
const linesListed = 10

type rejectedRows struct {
	first    *record.Rejection
	count    int64
	lines    []string
	unlisted int64 // lines
	last     int
}

func (t *Tally) reject(line int, rejection *record.Rejection) {
	i := slices.IndexFunc(t.rejected, func(r *rejectedRows) bool { return r.first.Reason == rejection.Reason })
	if i < 0 {
		i, t.rejected = len(t.rejected), append(t.rejected, &rejectedRows{first: new(*rejection)})
	}
	r := t.rejected[i]
	if r.count++; line == r.last { // the elements of an array may share a line
		return
	}
	if r.last = line; len(r.lines) < linesListed {
		r.lines = append(r.lines, strconv.Itoa(line))
	} else {
		r.unlisted++
	}
}

// Rejected counts the rejections.
func (t *Tally) Rejected() (count int64) {
	for _, r := range t.rejected {
		count += r.count
	}
	return count
}

// Keys counts the keys that have not expired.
func (t *Tally) Keys() int { return t.table.Len() }

// Stats describes every key, in the order of the keys.
func (t *Tally) Stats() iter.Seq[anomaly.Stats] {
	return func(yield func(anomaly.Stats) bool) {
		keys := make([]string, 0, t.table.Len())
		for key := range t.table.All() {
			keys = append(keys, key)
		}
		slices.Sort(keys)
		for _, key := range keys {
			if !yield(anomaly.NewStats(t.Rule, key, t.table.Get(key))) {
				return
			}
		}
	}
}

// WarmingUp reports whether every key had too few readings for any to alert.
func (t *Tally) WarmingUp() bool {
	for _, state := range t.table.All() {
		if state.N > t.Rule.Warmup {
			return false
		}
	}
	return t.Readings > 0 && t.Anomalies == 0
}

// Warnings say, rule by rule, which rows were not used and why.
func (r *Result) Warnings() (warnings []string) {
	for _, t := range r.Rules {
		warn := func(format string, args ...any) {
			text := fmt.Sprintf(format, args...)
			if len(r.Rules) > 1 {
				text = "rule " + t.Rule.Name + ": " + text
			}
			warnings = append(warnings, text)
		}
		if t.rejected != nil {
			warn("rejected %d of %s%s", t.Rejected(), human.Count(r.Rows, "row"), t.describeRejected())
		}
		if t.Refused > 0 {
			warn("passed over %s of new keys, since max_keys is %d", human.Count(t.Refused, "reading"), t.Rule.MaxKeys)
		}
		if t.Filtered > 0 && t.Readings == 0 {
			warn("no readings: `where` or a tombstone left out %s", human.Count(t.Filtered, "row"))
		}
	}
	return warnings
}

func (t *Tally) describeRejected() string {
	var text strings.Builder
	for _, r := range t.rejected {
		fmt.Fprintf(&text, "\n  %d %s, first on line %s: %s", r.count, r.first.Reason, r.lines[0], human.Escape(r.first.Detail))
		switch {
		case r.unlisted > 0:
			fmt.Fprintf(&text, " (also lines %s and %d more)", strings.Join(r.lines[1:], ", "), r.unlisted)
		case len(r.lines) > 2:
			fmt.Fprintf(&text, " (also lines %s)", strings.Join(r.lines[1:], ", "))
		case len(r.lines) == 2:
			fmt.Fprintf(&text, " (also line %s)", r.lines[1])
		}
	}
	return text.String()
}
