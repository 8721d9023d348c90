//go:build real

package upgrade

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

var write = flag.Bool("write-samples", false, "have the released binary write testdata again")

func released(s *rig.Scenario) command {
	return func(args ...string) (string, string, int) {
		return s.RunReleased(append(args, "--config", s.WriteConfig())...)
	}
}

// It shows that the samples are the release's own, and with -write-samples makes them again.
func TestReleaseWritesTheSamples(t *testing.T) {
	t.Parallel()
	// The topic has to grow here, so it needs a broker of its own, for which an embedded one will do.
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{})
	rig.Must(t, err)
	t.Cleanup(kafka.Close)
	s := plant(t, rig.Options{Kafka: kafka})
	for _, path := range configSamples(t) {
		command(s.RunReleased).succeeds(t, "check", "--offline", "--config", path)
	}

	createTopic(s)
	s.Produce(records(0, upgrade)...)
	runUntilSilent(s)
	before := published(s)
	samples := map[string]string{
		redisSample:  dumpRedis(t, s),
		exportSample: released(s).succeeds(t, "state", "export"),
		statsBefore:  released(s).succeeds(t, listAll...),
		eventsBefore: joinLines(before),
	}

	s.Produce(records(upgrade, end)...)
	replica := s.StartReleased()
	awaitAll(s)
	replica.Stop()
	after := slices.DeleteFunc(published(s), func(line []byte) bool {
		return slices.ContainsFunc(before, func(earlier []byte) bool { return bytes.Equal(earlier, line) })
	})
	samples[eventsAfter], samples[statsAfter] = joinLines(after), released(s).succeeds(t, listAll...)

	if *write {
		for path, text := range samples {
			writeSample(t, path, text)
		}
	}
	verifyStatistics(t, released(s), statsAfter)
	verifyTextbookEvents(t, parseEvents(t, after), parseEvents(t, readSample(t, eventsAfter)))
}

// runUntilSilent has the release read the input, and then miss every key of the rules with a silence.
func runUntilSilent(s *rig.Scenario) {
	replica := s.StartReleased()
	awaitAll(s)
	replica.Stop()
	silent := 0
	for _, rule := range s.Rules {
		if rule["silence"] != nil {
			rule["silence"] = "1s"
			silent += len(sensors())
		}
	}
	replica = s.StartReleased()
	replica.AwaitMetric(float64(silent), "events_total", `type="silence"`)
	replica.Stop()
	s.Rules = rules()
}

func dumpRedis(t *testing.T, s *rig.Scenario) string {
	names, err := s.Store.Keys(s.Context(), "*").Result()
	rig.Must(t, err)
	slices.Sort(names)
	var text strings.Builder
	for _, name := range names {
		fields, err := s.Store.HGetAll(s.Context(), name).Result()
		rig.Must(t, err)
		kept := hash{Name: strings.ReplaceAll(name, s.Group, "GROUP")}
		for _, field := range slices.Sorted(maps.Keys(fields)) {
			kept.Fields = append(kept.Fields, [2][]byte{[]byte(field), []byte(fields[field])})
		}
		rig.Must(t, json.NewEncoder(&text).Encode(kept))
	}
	return text.String()
}

func joinLines(lines [][]byte) string { return string(bytes.Join(lines, []byte("\n"))) + "\n" }

func writeSample(t *testing.T, path, text string) {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write([]byte(text))
	rig.Must(t, err)
	rig.Must(t, writer.Close())
	rig.Must(t, os.WriteFile(path, packed.Bytes(), 0o644))
}
