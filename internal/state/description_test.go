package state

import (
	"encoding/json"
	"strings"
	"testing"

	"sigmawatch/internal/config"
)

func TestAKeyIsDescribedUnderItsOverride(t *testing.T) {
	w := filled(t)
	w.Config.Rules[0].Overrides = []config.Override{
		{Keys: []string{"pump-2"}, Mute: true},
		{Keys: []string{"pump-*"}, Threshold: new(5.0), Direction: new("above"), Limits: config.Limits{Low: new(-1.0)}},
	}
	expectText(t, w.show("heat", "pump-1"), "normal range up to 22, expected 12", "limits low -1", "override overrides[1], for keys pump-*", "threshold 5, alerts only above")
	expectText(t, w.show("heat", "pump-2"), "status warming up, muted")

	var lines strings.Builder
	must(t, w.List(t.Context(), Query{Rule: "heat"}, NewJSONList(&lines, false)))
	expectText(t, lines.String(),
		`"status":"normal","last":14,"range":{"low":null,"high":22,"expected":12},"episode":null,"limits":{"low":-1},"override":1}`,
		`"status":"warming up","last":1,"range":null,"episode":null,"override":0,"muted":true}`,
		`"since":"2026-03-14T09:03:00Z","peak_z":69,"signal":"value","severity":"critical"}}`)
	keys, err := w.Get(t.Context(), "heat", "fan-1")
	must(t, err)
	line, err := json.Marshal(keys[0].Describe())
	must(t, err)
	expectText(t, lines.String(), string(line))
}

func TestAnUnknownKeyUnderValuesSaysHowKeysAreSpelled(t *testing.T) {
	w := filled(t)
	w.Config.Rules[0].Values = []string{"temp"}
	_, err := w.Get(t.Context(), "heat", "machine-1")
	expectError(t, err, "KEY/PATH")
	_, err = w.Get(t.Context(), "flow", "machine-1")
	expect(t, "the hint under another rule", strings.Contains(err.Error(), "KEY/PATH"), false)
}
