package upgrade

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sigmawatch/test/rig"
)

func TestReleasedConfigsLoad(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Partitions: 1})
	for _, path := range configSamples(t) {
		command(s.RunAsGiven).succeeds(t, "check", "--offline", "--config", path)
	}
}

func TestReleasedCheckpointGoesOn(t *testing.T) {
	t.Parallel()
	s := wholePlant(t, rig.Options{})
	loadRedis(t, s)
	verifyOpensWhole(t, s)
	verifyWentOn(t, s, goOn(t, s))
}

func TestReleasedExportGoesOn(t *testing.T) {
	t.Parallel()
	s := wholePlant(t, rig.Options{Delivery: rig.ExactlyOnce})
	command(s.Run).succeeds(t, "state", "import", exportSample, "--yes")
	verifyOpensWhole(t, s)
	verifyWentOn(t, s, goOn(t, s))
}

// A replica that is killed in the middle of a checkpoint leaves keys that are ahead of the partition's offset.
func TestReleasedKeysSkipWhatTheyKnow(t *testing.T) {
	t.Parallel()
	s := wholePlant(t, rig.Options{})
	loadRedis(t, s)
	for partition := range int32(2) {
		rig.Must(t, s.Store.HSet(s.Context(), s.RedisKey(topic, partition, "meta"), "offset", 0).Err())
		// To the routed rule this broker's topic is another log, so it cannot skip, and learns all again.
		rig.Must(t, s.Store.Unlink(s.Context(), s.RedisKey(routedTopic(s), partition, "meta")).Err())
	}
	relearned := func(e event) bool { return e.Rule == "ewma-routed" && e.Time < timeOf(upgrade).Format(time.RFC3339) }
	verifyWentOn(t, s, slices.DeleteFunc(goOn(t, s), relearned))
}

func loadRedis(t *testing.T, s *rig.Scenario) {
	for _, kept := range parse[hash](t, readSample(t, redisSample)) {
		fields := map[string]string{}
		for _, field := range kept.Fields {
			fields[string(field[0])] = string(field[1])
		}
		rig.Must(t, s.Store.HSet(s.Context(), strings.ReplaceAll(kept.Name, "GROUP", s.Group), fields).Err())
	}
}

// adoptTopic makes the checkpoint one of this broker's topic, which holds the same records under another id.
func adoptTopic(t *testing.T, s *rig.Scenario) {
	topics, err := s.Admin.ListTopics(s.Context(), topic)
	rig.Must(t, err)
	id := topics[topic].ID
	for partition := range int32(2) {
		meta := s.RedisKey(topic, partition, "meta")
		lineage, err := s.Store.HGet(s.Context(), meta, "lineage").Result()
		rig.Must(t, err)
		lineage = regexp.MustCompile(`"topic_id":"[^"]*"`).ReplaceAllString(lineage, `"topic_id":"`+base64.RawURLEncoding.EncodeToString(id[:])+`"`)
		rig.Must(t, s.Store.HSet(s.Context(), meta, "lineage", lineage).Err())
	}
}

// verifyOpensWhole looks at the release's state before any replica has touched it.
func verifyOpensWhole(t *testing.T, s *rig.Scenario) {
	verifyStatistics(t, s.Run, statsBefore)
	verifyStatuses(t, s.Run, parseEvents(t, readSample(t, eventsBefore)))
}

// goOn reads the rest of the topic.
func goOn(t *testing.T, s *rig.Scenario) []event {
	adoptTopic(t, s)
	replica := s.Start()
	awaitAll(s)
	replica.Stop()
	return parseEvents(t, published(s))
}

func verifyWentOn(t *testing.T, s *rig.Scenario, got []event) {
	before, after := parseEvents(t, readSample(t, eventsBefore)), parseEvents(t, readSample(t, eventsAfter))
	verifyStatistics(t, s.Run, statsAfter)
	verifyTextbookEvents(t, got, after)
	verifyEpisodesEnd(t, got, before)
	verifyReasons(t, got, before)
	verifyWarm(t, got)
	verifyNoFlood(t, got, after)
}
