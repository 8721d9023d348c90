package upgrade

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"sigmawatch/test/rig"
)

// The samples, which the release wrote and nobody edits. All are JSON Lines.
const (
	redisSample  = "testdata/redis.jsonl.gz" // a hash on each line
	exportSample = "testdata/export.jsonl.gz"
	eventsBefore = "testdata/events-before.jsonl.gz"
	statsBefore  = "testdata/stats-before.jsonl.gz" // of `state list --json`
	// What the release went on to do, had it not been upgraded.
	eventsAfter = "testdata/events-after.jsonl.gz"
	statsAfter  = "testdata/stats-after.jsonl.gz"
)

// hash is one of Redis's, with GROUP in place of the group's name.
type hash struct {
	Name   string
	Fields [][2][]byte // a key need not be UTF-8
}

// event is a published one, with the fields that the tests reason about.
type event struct {
	rig.Event
	Time, Since, Reason string
	text                []byte
}

func readSample(t *testing.T, path string) [][]byte {
	t.Helper()
	packed, err := os.ReadFile(path)
	rig.Must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	rig.Must(t, err)
	text, err := io.ReadAll(reader)
	rig.Must(t, err)
	return slices.Collect(bytes.Lines(text))
}

func parse[T any](t *testing.T, lines [][]byte) []T {
	t.Helper()
	values := make([]T, len(lines))
	for i, line := range lines {
		rig.Must(t, json.Unmarshal(line, &values[i]))
	}
	return values
}

func parseEvents(t *testing.T, lines [][]byte) []event {
	t.Helper()
	events := parse[event](t, lines)
	for i := range events {
		events[i].text = lines[i]
	}
	return events
}

func published(s *rig.Scenario) (lines [][]byte) {
	for _, record := range s.Read(s.Output) {
		lines = append(lines, record.Value)
	}
	return lines
}

// command is a way to run one of the binaries.
type command func(args ...string) (stdout, stderr string, status int)

func (run command) succeeds(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, status := run(args...)
	if status != 0 {
		t.Fatalf("consumer %s exited with %d:\n%s%s", args, status, stdout, stderr)
	}
	return stdout
}

func configSamples(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob("testdata/configs/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no configs: %v", err)
	}
	return paths
}
