package e2e

import (
	"encoding/base64"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"sigmawatch/test/rig"
)

// sampled is the group of which testdata keeps a checkpoint: after these records, "open" is inside an episode.
func sampled(t *testing.T) (s *rig.Scenario, values map[string][]float64) {
	s = suite.Scenario(t, rig.Options{Partitions: 1})
	s.Rules = append(s.Rules, rig.FleetRule("change", s.Input, rig.Rule{"transform": "diff", "detector": "welford", "warmup": 1000}))
	values = map[string][]float64{}
	addCalm(s, values, "calm", 50)
	addCalm(s, values, "open", 40)
	s.Produce(rig.Reading("open", 40, 500))
	values["open"] = append(values["open"], 500)
	return s, values
}

func addCalm(s *rig.Scenario, values map[string][]float64, key string, count int) {
	for i := range count {
		value := float64(70 + i%3)
		s.Produce(rig.Reading(key, len(values[key]), value))
		values[key] = append(values[key], value)
	}
}

// The sample is what a release wrote, and is never edited. A new format version adds one beside it.
func TestCheckpointOfFormatVersion1GoesOn(t *testing.T) {
	t.Parallel()
	s, values := sampled(t)
	text, err := os.ReadFile("testdata/checkpoint-v1.json")
	rig.Must(t, err)
	topics, err := s.Admin.ListTopics(s.Context(), s.Input)
	rig.Must(t, err)
	id := topics[s.Input].ID
	var hashes map[string]map[string]string
	rig.Must(t, json.Unmarshal([]byte(strings.ReplaceAll(string(text), "TOPIC_ID", base64.RawURLEncoding.EncodeToString(id[:]))), &hashes))
	for name, fields := range hashes {
		rig.Must(t, s.Store.HSet(s.Context(), s.RedisKey(s.Input, 0, name), fields).Err())
	}

	const calm = 60
	addCalm(s, values, "open", calm)
	replica := s.Start()
	s.AwaitCheckpoint()

	replica.AwaitMetric(calm, "records_total")
	s.VerifyStatistics("plain", values)
	s.VerifyStatistics("adaptive", values)
	expect(t, "changes, of which the first needs the stored reading", s.Statistics("change")["open"].N, len(values["open"])-1)
	events := s.Events()
	expect(t, "events", len(events), 2)
	for _, event := range events {
		expect(t, "the event of "+event.Rule, event.Type+" "+event.Key, "resolved open")
	}
}
