package config

import (
	"path/filepath"
	"strings"
	"testing"
)

func warnedKeys(t *testing.T, cfg *Config, need Need) string {
	t.Helper()
	var keys []string
	for _, p := range cfg.Warnings(need) {
		if keys = append(keys, strings.TrimPrefix(p.Field, "rules[r].")); !strings.Contains(p.Reason, "no effect") {
			t.Errorf("the warning is %q", p)
		}
	}
	return strings.Join(keys, " ")
}

func TestASettingThatDoesNothingGetsAWarning(t *testing.T) {
	const count, site = "window: {size: 1m, of: count}, ", "labels: {site: s}, "
	for _, c := range [][2]string{
		{"recurring: alert, accept_after: never, alpha: 0.1, time_zone: Asia/Tokyo", ""},
		{"detector: welford", ""},
		{"detector: welford, recurring: alert, accept_after: 1h, alpha: 0.1", "accept_after recurring alpha"},
		{"detector: ewma, recurring: learn, accept_after: 24h, alpha: 0.1", "accept_after recurring"},
		{"detector: ewma, peers: true, accept_after: 1h", ""},
		{"episodes: false, accept_after: 1h", "accept_after"},
		{"time_format: unix", "time_format"},
		{"time_format: unix, format: influx", ""},
		{"detector: ewma, time_zone: Asia/Tokyo, time: ts, time_format: unix", "time_zone"},
		{"detector: ewma, time_zone: Asia/Tokyo, time: ts", ""},
		{"detector: ewma, time_zone: Asia/Tokyo, window: {size: 7d, of: sum}", ""},
		{"framing: confluent", ""},
		{"format: double, value: temp", "value"},
		{"format: number, value: '@header.temp'", ""},
		{count + "value: amount, decimal: base64", "value decimal"},
		{count + "decimal: base64, filter: amount > 1", ""},
		{"window: {size: 1m, of: mean, empty: zero}", "window.empty"},
		{"window: {size: 1m, of: mean}", ""},
		{"window: {size: 1m, of: sum, empty: zero}, limits: {low: 0}", ""},
		{count + "limits: {low: 0}", "limits.low"},
		{count + "limits: {low: 1}", ""},
		{count + "limits: {low: -5}, transform: diff", ""},
		{"window: {size: 1m, of: distinct, empty: skip}, limits: {low: 1}", "limits.low"},
		{"transform: log, limits: {low: 0}", "limits.low"},
		{"transform: rate, limits: {low: 0}", "limits.low"},
		{"transform: sqrt, limits: {low: 0.1}", ""},
		{"overrides: [{keys: [a], mute: true, threshold: 6}]", "overrides[0]"},
		{"overrides: [{keys: [a]}, {keys: ['*'], threshold: 6}, {keys: [b], mute: true}]", "overrides[2]"},
		{"overrides: [{keys: [a]}]", "overrides[0]"},
		{"overrides: [{keys: ['a*']}, {keys: [b]}, {keys: ['a-?*', b], mute: true}, {keys: [ab, c], mute: true}]", "overrides[2]"},
		{"overrides: [{keys: ['a?']}, {keys: ['a*'], mute: true}]", ""},
		{site + "overrides: [{labels: {site: n}}, {keys: [a], labels: {site: n}}, {keys: [a], mute: true}]", "overrides[1]"},
		{site + "overrides: [{labels: {site: ''}}, {keys: [a], mute: true}]", ""},
		{"key: id, values: [t, rpm], overrides: [{keys: [m1, m2/t, '*/rpm'], mute: true}]", "overrides[0].keys"},
	} {
		cfg, err := Load(write(t, "rules: [{name: r, "+c[0]+"}]"), nil)
		if err == nil {
			err = cfg.Validate(ForReplay)
		}
		if got := warnedKeys(t, &cfg, ForRun); err != nil || got != c[1] {
			t.Errorf("%s: warnings of %q (%v), want of %q", c[0], got, err, c[1])
		}
	}
}

func TestWarningsFollowTheEnvironmentAndSet(t *testing.T) {
	cfg, err := Load(write(t, "rules: [{name: r, detector: ewma, accept_after: 1h, format: number, value: temp}]"), []string{"SIGMAWATCH_RULES__0__RECURRING=learn"})
	if err == nil {
		err = cfg.Rules[0].Set("accept_after", "")
	}
	if got := warnedKeys(t, &cfg, ForReplay); err != nil || got != "recurring" {
		t.Errorf("warnings of %q (%v)", got, err)
	}
}

func TestTheExamplesGetNoWarning(t *testing.T) {
	paths, _ := filepath.Glob("../../configs/*.yaml")
	for _, path := range append(paths, "../demo/demo.yaml") {
		if cfg, err := Load(path, nil); err != nil || cfg.Warnings(ForRun) != nil {
			t.Errorf("%s: %v, %v", path, err, cfg.Warnings(ForRun))
		}
	}
}
