package main

import (
	"strings"
	"testing"
)

func TestExitStatusAndMessage(t *testing.T) {
	for _, c := range []struct {
		call   string
		status int
		says   string
	}{
		{"", 0, "consumer demo"},
		{"version", 0, "sigmawatch "},
		{"--version", 0, "sigmawatch "},
		{"run --help", 0, "Examples:"},
		{"rnu", 2, "Did you mean this?\n\trun"},
		{"run --confg x", 2, `Try "consumer run --help"`},
		{"run extra", 2, `Try "consumer run --help"`},
		{"run", 2, "--config FILE"},
		{"run --config absent.yaml", 2, "absent.yaml: no such file"},
		{"run --config ../../internal/demo/demo.yaml", 2, "kafka.brokers: required"},
		{"state get k --config ../../internal/demo/demo.yaml", 2, "redis.url: required"},
		{"demo --duration -1s", 2, "must not be negative"},
	} {
		var stdout, stderr strings.Builder
		status := (&app{stdout: &stdout, stderr: &stderr}).execute(t.Context(), append([]string{}, strings.Fields(c.call)...))
		said := stdout.String()
		if c.status != 0 {
			said = stderr.String()
		}
		if status != c.status || !strings.Contains(said, c.says) {
			t.Errorf("consumer %s: exit status %d with\n%s\nwant %d with %q", c.call, status, said, c.status, c.says)
		}
	}
}
