package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/internal/testenv"
)

func TestCheckExitStatus(t *testing.T) {
	away, err := testenv.ReservePort()
	if err != nil {
		t.Fatal(err)
	}
	defer away.Release()
	environ := []string{"SIGMAWATCH_KAFKA__BROKERS=" + away.Address(), "SIGMAWATCH_REDIS__URL=redis://" + away.Address()}
	for _, tc := range []struct {
		rule, flag     string
		status         int
		stdout, stderr string
	}{
		{"topic: in", "--offline", 0, "ok    config: valid, with 1 rule\n", ""},
		{"topic: in", "--offline=false", 1, "FAIL  kafka", "2 checks failed: kafka, redis"},
		{"topic: in, key: '@topic'", "--offline", 2, "", "can never find anything"},
		{"topic: in, key: '@topic'", "--offline=false", 1, "can never find anything", "2 checks failed: kafka, redis"},
		{"topic: in, alpha: 2", "--offline", 2, "", "rules[0].alpha"},
		{"topic: in, format: avro, schema_file: absent.avsc", "--offline", 2, "", "absent.avsc"},
	} {
		path := filepath.Join(t.TempDir(), "config.yaml")
		if err := os.WriteFile(path, []byte("rules: [{name: r, "+tc.rule+"}]"), 0o600); err != nil {
			t.Fatal(err)
		}
		var stdout, stderr strings.Builder
		a := &app{stdout: &stdout, stderr: &stderr, environ: environ}
		status := a.execute(t.Context(), []string{"check", "--config", path, tc.flag})
		if status != tc.status || !strings.Contains(stdout.String(), tc.stdout) || !strings.Contains(stderr.String(), tc.stderr) {
			t.Errorf("%s %s: status %d, want %d\n%s%s", tc.rule, tc.flag, status, tc.status, &stdout, &stderr)
		}
	}
}
