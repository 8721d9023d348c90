package rig

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
)

// AsReleased returns an event with only the fields that the first release publishes, in a fixed order.
func AsReleased(event []byte) ([]byte, error) {
	released := strings.Fields(`id type rule key key_base64 time since value against transform signal observed
		expected stddev z direction severity n episode source`)
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(event, &fields); err != nil {
		return nil, fmt.Errorf("%w: %s", err, event)
	}
	maps.DeleteFunc(fields, func(name string, _ json.RawMessage) bool { return !slices.Contains(released, name) })
	return json.Marshal(fields)
}

// VerifyAcrossReleases is VerifyNoRepeats for a group in which the release has run too. What a later
// release may change is left out: added fields, the private part of a state, and which readings the adaptive
// detector alerts on. Its events must still come once each.
func (s *Scenario) VerifyAcrossReleases() {
	s.t.Helper()
	d := Compare(s.lasting(s.Outcome()), s.lasting(s.Undisturbed()))
	if d.Keys == 0 || d.Events.Expected == 0 {
		s.t.Errorf("the input is too small to show anything: %d keys, %d events", d.Keys, d.Events.Expected)
	}
	if len(d.Examples) > 0 {
		s.t.Errorf("not as an undisturbed run: %s\n%s", d, strings.Join(d.Examples, "\n"))
	}
	seen := map[string]bool{}
	for _, event := range s.Events() {
		if seen[event.ID] {
			s.t.Fatalf("an id comes twice: %+v", event)
		}
		seen[event.ID] = true
	}
}

// lasting is the part of an outcome that is the same in every release.
func (s *Scenario) lasting(outcome Outcome) Outcome {
	s.t.Helper()
	textbook := map[string]bool{}
	for _, rule := range s.Rules {
		textbook["/sigmawatch/"+fmt.Sprint(rule["name"])] = rule["detector"] == "welford" || rule["detector"] == "ewma"
	}
	outcome.Events = slices.DeleteFunc(outcome.Events, func(event *kgo.Record) bool { return !textbook[Header(event, "ce_source")] })
	for _, event := range outcome.Events {
		var err error
		event.Value, err = AsReleased(event.Value)
		Must(s.t, err)
	}
	for key, stored := range outcome.State {
		var public struct {
			Statistics
			EWMA, EWVar float64
		}
		Must(s.t, json.Unmarshal([]byte(stored), &public))
		outcome.State[key] = fmt.Sprintf("%+v", public)
	}
	return outcome
}
