package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"sigmawatch/test/rig"
)

// textbookRule calls 14 a warning after 9, 10 and 11, and 1000 critical.
func textbookRule(topic string) rig.Rule {
	return rig.FleetRule("heat", topic, rig.Rule{"detector": "welford", "threshold": 3, "warmup": 3, "labels": map[string]string{"name": "sensor"}})
}

// sensors keeps what each has sent.
type sensors map[string][]float64

func (sent sensors) send(s *rig.Scenario, key string, values ...float64) {
	for _, value := range values {
		s.Produce(rig.Reading(key, len(sent[key]), value))
		sent[key] = append(sent[key], value)
	}
}

func TestAKeyIsResetWhileTheGroupRunsAndNoKillBringsItBack(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1, Settings: shortSession()})
		s.Rules = []rig.Rule{textbookRule(s.Input)}
		sent := sensors{}
		for _, key := range []string{"reset", "asked", "other"} {
			sent.send(s, key, 9, 10, 11, 14)
		}
		replica := s.Start()
		s.AwaitCheckpoint()
		replica.Stop()

		// From here on the checkpoint lags, and a restore replays these.
		replica = s.Start(rig.Settings{"checkpoint.interval": "1h"}).AwaitReady()
		expect(t, "open right after a restore", replica.Metric("open_episodes", `severity="warning"`), 3)
		sent.send(s, "reset", 1000)
		sent.send(s, "other", 11)
		stateCommand(t, s, 0, "reset", "reset", "--yes")
		expect(t, "open after the reset", replica.Metric("open_episodes"), 1)
		sent["reset"] = nil
		sent.send(s, "asked", 1000)
		s.AwaitCommit()
		replica.Kill()

		// As a command leaves it whose replica dies before it has answered.
		request := fmt.Sprintf(`{"topic":%q,"rule":"heat","key_base64":%q,"expires":"2200-01-01T00:00:00Z"}`, s.Input, base64.StdEncoding.EncodeToString([]byte("asked")))
		requests := "sigmawatch:" + s.Group + ":{resets}"
		rig.Must(t, s.Store.HSet(s.Context(), requests, "id", request).Err())
		sent.send(s, "reset", 5, 7)
		s.Start()
		s.Await("the next owner to answer", func() error {
			answer := s.Store.HGet(s.Context(), requests, "id").Val()
			return rig.Want(strings.Contains(answer, `"done":true`), "%s", answer)
		})
		delete(sent, "asked")
		s.VerifyStatistics("heat", sent)

		ends := map[string]string{}
		for _, record := range s.Read(s.Output) {
			var event struct{ Key, Reason, Severity string }
			if rig.Must(t, json.Unmarshal(record.Value, &event)); event.Reason != "" {
				ends[event.Key] += event.Reason + " " + event.Severity
			}
		}
		expect(t, "how the episodes ended", fmt.Sprint(ends), "map[asked:reset critical other:recovered warning reset:reset critical]")
	})
}

func TestEveryPageShowsWhatIsWrongAndWhatCameBefore(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Settings: rig.Settings{"http.ui": true}})
	s.Rules = []rig.Rule{textbookRule(s.Input), textbookRule(s.Input)}
	s.Rules[1]["name"], s.Rules[1]["repartition"] = "routed", true
	replicas := []*rig.Replica{s.Start(), s.Start()}
	s.AwaitMembers(2)
	sensors{}.send(s, "pump", 9, 10, 11, 14)

	for _, replica := range replicas {
		for path, want := range map[string]string{
			"/ui/overview":                     `"open":{"count":2,"critical":0`,
			"/ui/key?key=pump&rule=routed":     `"labels":{"name":"pump"}`,
			"/ui/history?key=pump&rule=heat":   `[[[1767225600000,9],[1767225660000,10],[1767225720000,11],[1767225780000,14]]]`,
			"/ui/history?key=pump&rule=routed": `[[[1767225600000,9],[1767225660000,10],[1767225720000,11],[1767225780000,14]]]`,
		} {
			s.Await(path+" to have "+want, func() error {
				status, body := replica.Get(path)
				return rig.Want(status == http.StatusOK && strings.Contains(body, want), "%d %s", status, body)
			})
		}
	}
}
