package config

import (
	"strings"
	"testing"
)

func TestWhatARuleMeasuresIsSaidInOneWay(t *testing.T) {
	for want, change := range map[string]func(*Rule){
		`filter: "a >": at column`:   func(r *Rule) { r.Filter = "a >" },
		"in place of value":          func(r *Rule) { r.Compute, r.Value = "a", "b" },
		"cannot go with compute":     func(r *Rule) { r.Compute, r.Values = "a", []string{"b"} },
		"listed twice":               func(r *Rule) { r.Values = []string{"b", "b"} },
		"fields of the record's":     func(r *Rule) { r.Values = []string{"@key"} },
		"count takes no value":       func(r *Rule) { r.Compute, r.Window = "a", &Window{Of: OfCount} },
		"every alert has a label":    func(r *Rule) { r.Labels = map[string]string{"severity": "a"} },
		`"a-b": Alertmanager takes`:  func(r *Rule) { r.Labels = map[string]string{"a-b": "a"} },
		`labels.site: "a.*": * belo`: func(r *Rule) { r.Labels = map[string]string{"site": "a.*"} },
	} {
		var problems Problems
		rule := DefaultRule()
		change(&rule)
		rule.validateMeasure(&problems, "")
		if rule.validateLabels(&problems, ""); len(problems) != 1 || !strings.Contains(problems[0].String(), want) {
			t.Errorf("got %v, want %s", problems, want)
		}
	}
}
