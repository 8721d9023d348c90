package engine_test

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
)

// storedTable is one rule's part of a checkpoint.
type storedTable struct {
	Shared []byte
	Keys   map[string]json.RawMessage
}

// sampledRules store every part that format version 2 added.
func sampledRules() map[string]*engine.Rule {
	withPeers := func(r *config.Rule) { r.Peers = true }
	return map[string]*engine.Rule{
		"adaptive": newRule(unchanged),
		"limits":   welford(func(r *config.Rule) { r.Limits.High = new(500.0) }),
		"rate":     newRule(func(r *config.Rule) { r.Transform, r.Time = config.TransformRate, "ts" }),
		"peers":    newRule(withPeers),
		"sum":      windowed("sum", 10*time.Minute, withPeers),
		"distinct": windowed("distinct", 24*time.Hour),
	}
}

// tell gives a table some minutes of a story in which key b leaps at minute 1490, and key c drops to zero.
func tell(table *engine.Table, from, to int) {
	for minute := from; minute < to; minute++ {
		for i, key := range []string{"a", "b", "c"} {
			value := 100 + float64(minute*minute*(i+1)%997)/100
			if key == "b" && minute >= 1490 {
				value += 1000
			} else if key == "c" && minute == 1499 {
				value = 0
			}
			origin := record.Origin{Offset: int64(3*minute + i)}
			labels := record.Labels(record.AppendLabel(nil, "site", []byte("north")))
			reading := record.Reading{Key: []byte(key), Value: value, Time: int64(monday + time.Duration(minute)*time.Minute), Labels: labels}
			_, _, _ = table.Observe(&reading, origin.Position(), &origin, reading.Time, nil)
		}
	}
}

// The sample is what a release stored after 1,500 minutes, and is never edited. A new format version adds one beside it.
func TestTablesOfFormatVersion2GoOn(t *testing.T) {
	text, err := os.ReadFile("testdata/version2.json")
	var samples map[string]storedTable
	if err != nil || json.Unmarshal(text, &samples) != nil {
		t.Fatal("the sample cannot be read: ", err)
	}
	for name, rule := range sampledRules() {
		steady, upgraded := engine.NewTable(sampledRules()[name]), engine.NewTable(rule)
		if err := upgraded.RestoreShared(samples[name].Shared); err != nil {
			t.Fatal(name, err)
		}
		for key, stored := range samples[name].Keys {
			if err := upgraded.Restore(key, stored, 0); err != nil {
				t.Fatal(name, err)
			}
		}
		tell(steady, 0, 1500)
		if got, want := summary(upgraded), summary(steady); !slices.Equal(got, want) {
			t.Errorf("%s opened as %q, want %q", name, got, want)
		}
		tell(steady, 1500, 3000)
		tell(upgraded, 1500, 3000)
		if got, want := summary(upgraded), summary(steady); !slices.Equal(got, want) {
			t.Errorf("%s went on to %q, want %q", name, got, want)
		}
	}
}

func summary(table *engine.Table) (lines []string) {
	for key, state := range table.All() {
		episode, _ := state.Episode()
		lines = append(lines, fmt.Sprint(key, state.Welford, state.Labels().Get("site"), episode.ID))
	}
	slices.Sort(lines)
	return lines
}
