package config

import (
	"strings"
	"testing"
)

func TestWindowsAndPeersAreValidated(t *testing.T) {
	for text, want := range map[string]string{
		"window: {size: 1s, of: count}":                            "",
		"window: {size: 1h, of: sum, empty: skip}\ntransform: log": "",
		"window: {size: 1h, of: max}\ntransform: log\npeers: true": "",
		"window: {size: 0, of: count}":                             "window.size",
		"window: {of: count}":                                      "window.size",
		"window: {size: 1m}":                                       "window.of",
		"window: {size: 1m, of: median}":                           "window.of",
		"window: {size: 1m, of: sum, empty: none}":                 "window.empty",
		"window: {size: 1m, of: sum, grace: 1h}":                   "at most 10 times",
		"window: {size: 1m, of: sum, grace: -1s}":                  "window.grace",
		"window: {size: 1m, of: distinct}\nagainst: speed":         "no second number",
		"window: {size: 1m, of: count}\ntransform: log":            "use sqrt",
		"window: {size: 1h, of: count}\nttl: 1h":                   "expire before its window",
		"peers: true\ntransform: rate":                             "with transform rate",
		"peers: true\nagainst: speed":                              "a line of its own",
	} {
		cfg, err := load(t, least+"    "+strings.ReplaceAll(text, "\n", "\n    ")+"\n")
		if err == nil {
			err = cfg.Validate(ForRun)
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestWhatAWindowMeasures(t *testing.T) {
	described := map[string]string{}
	for _, text := range []string{
		"", "window: {size: 24h, of: sum}", "window: {size: 1h, of: sum}", "window: {size: 24h, of: max}",
		"window: {size: 24h, of: sum, empty: skip}", "window: {size: 24h, of: sum}\n    time_zone: Asia/Tokyo",
	} {
		cfg, err := load(t, least+"    "+text+"\n")
		rule := &cfg.Rules[0]
		if other, same := described[rule.DescribeWindow()]; same || err != nil {
			t.Errorf("%q is taken for %q (%v)", text, other, err)
		}
		described[rule.DescribeWindow()] = text
	}
	if cfg, _ := load(t, least+"    window: {size: 60m, of: sum, grace: 1m}\n    time_zone: Asia/Tokyo\n"); described[cfg.Rules[0].DescribeWindow()] == "" {
		t.Error("the grace, or the zone of an hour, changes what is measured")
	}
}
