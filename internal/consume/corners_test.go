package consume

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// scenario plays a story in a world without random faults, under each delivery.
func scenario(t *testing.T, rule config.Rule, story func(*testing.T, *world)) {
	t.Helper()
	for _, delivery := range []string{config.AtLeastOnce, config.ExactlyOnce} {
		t.Run(delivery, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, 1, rule)
				w.cfg.Output.Delivery = delivery
				w.createTopic(simInput, 1)
				story(t, w)
				if t.Failed() {
					t.Log(&w.log)
				}
			})
		})
	}
}

func first() record.Partition { return record.Partition{Topic: simInput} }

// series produces a record for each value, in the first partition.
func (w *world) series(key string, values ...float64) {
	for _, value := range values {
		w.produce(0, key, value)
	}
}

// runOnce starts a replica, lets it catch up and stops it.
func (w *world) runOnce() {
	w.t.Helper()
	w.start()
	w.settle()
	w.stopAll()
}

// wantEvents takes each as "type key offset".
func (w *world) wantEvents(want ...string) {
	w.t.Helper()
	var got []string
	for _, e := range w.events() {
		got = append(got, fmt.Sprint(e.Type, " ", e.Key, " ", e.Source.Offset))
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("events are %q, want %q", got, want)
	}
}

// wantCounts takes n for every key in Redis.
func (w *world) wantCounts(want map[string]int64) {
	w.t.Helper()
	got := map[string]int64{}
	for name, stored := range w.outcome().states {
		var state anomaly.State
		if _, err := state.ParseStored([]byte(stored), nil); err != nil {
			w.t.Fatal(err)
		}
		got[name[strings.LastIndex(name, " ")+1:]] += state.N
	}
	if !maps.Equal(got, want) {
		w.t.Errorf("Redis counts %v, want %v", got, want)
	}
}

func (w *world) wantMetric(metric prometheus.Collector, want float64) {
	w.t.Helper()
	if got := testutil.ToFloat64(metric); got != want {
		w.t.Errorf("the metric is %v, want %v", got, want)
	}
}

func (w *world) wantLogged(text string) {
	w.t.Helper()
	if !strings.Contains(w.log.String(), text) {
		w.t.Errorf("the log does not say %q", text)
	}
}

func TestRestoreAfterEveryRecord(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		for _, value := range []float64{1, 2, 1, 2, 50, 500, 100, 101} {
			w.series("a", value)
			r := w.start()
			w.settle()
			w.do(r.kill)
		}
		w.wantEvents("anomaly a 4", "resolved a 6")
		w.verify(false)
	})
}

func TestWarmStartAnnouncesAnEpisodeAtItsFirstLiveHit(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.cfg.Kafka.Start = config.StartWarm
		w.series("continues", 1, 2, 1, 2, 50)
		w.series("ends", 1, 2, 1, 2, 50)
		w.runOnce()
		w.series("continues", 500, 150)
		w.series("ends", 16)
		w.runOnce()
		w.wantEvents("anomaly continues 10", "resolved continues 11")
		w.wantCounts(map[string]int64{"continues": 7, "ends": 6})
	})
}

func TestStartDoesNotWaitForAnOffsetThatOnlyItsOwnerCanSettle(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.cfg.Kafka.Start = config.StartWarm
		w.series("a", 1, 2, 1, 2)
		w.runOnce()
		clear(w.redis)
		if w.cfg.Output.Delivery == config.ExactlyOnce {
			w.unmarked = []record.Partition{first()}
		}
		w.series("a", 50)
		w.runOnce()
		w.wantEvents("anomaly a 4")
	})
}

func TestStartDoesNotWaitForAnotherPartitionsRedisShard(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.cfg.Kafka.Start = config.StartWarm
		w.createTopic(simInput, 2)
		for _, value := range []float64{1, 2, 1, 2} {
			w.produce(1, "a", value)
		}
		w.runOnce()
		w.shardAway = []record.Partition{first()}
		w.produce(1, "a", 50)
		w.start()
		time.Sleep(time.Minute)
		w.stopAll()
		w.wantEvents("anomaly a 4")
	})
}

func TestStartAppliesOnlyToANewGroup(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.cfg.Kafka.Start = config.StartLatest
		w.series("old", 1, 2)
		w.runOnce()
		w.series("a", 1)
		w.topics[simInput].logs = append(w.topics[simInput].logs, new(simLog))
		w.produce(1, "added", 1, 2, 1, 2, 50)
		w.runOnce()
		clear(w.commits) // the group is deleted, and Redis kept
		w.series("a", 2)
		w.runOnce()
		clear(w.redis) // and the reverse
		w.runOnce()
		w.wantEvents("anomaly added 0")
		w.wantCounts(map[string]int64{"a": 2, "added": 5})
		w.wantLogged("relearned from what the log holds")
	})
}

func TestStartLatestReadsAllOfATopicThatCameLate(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.cfg.Kafka.Start = config.StartLatest
		delete(w.topics, simInput)
		w.start()
		time.Sleep(10 * time.Second)
		w.do(func() { w.createTopic(simInput, 1) })
		w.series("a", 1, 2, 1, 2, 50)
		w.settle()
		w.wantEvents("anomaly a 4")
	})
}

func TestTheCheckpointTrailsTheCommitAndKnowsItsKeysEpoch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 1, simRule("r"))
		w.createTopic(simInput, 1)
		w.series("a", 1, 2)
		w.start()
		w.settle()
		w.do(func() {
			w.awayUntil[serverOffsets] = time.Now().Add(time.Hour)
			w.createTopic(simInput, 1)
		})
		w.series("a", 1)
		time.Sleep(time.Minute)
		w.stopAll()
		w.wantCounts(map[string]int64{"a": 3})
		if meta := w.slot(first()).meta; meta.Epoch != 1 || meta.Offset != 0 {
			t.Errorf("with nothing committed in the new log, the checkpoint is at %+v", meta.Progress)
		}
	})
}

func TestRecreatedTopic(t *testing.T) {
	for name, values := range map[string][]float64{"shorter": {50}, "longer": {50, 16, 15, 16, 15, 16}} {
		t.Run(name, func(t *testing.T) {
			scenario(t, simRule("r"), func(_ *testing.T, w *world) {
				w.series("a", 1, 2, 1, 2)
				w.start()
				w.settle()
				w.do(func() { w.createTopic(simInput, 1) })
				w.series("a", values...)
				w.settle()
				w.wantEvents([]string{"anomaly a 0", "resolved a 1"}[:min(2, len(values))]...)
				w.wantCounts(map[string]int64{"a": int64(4 + len(values))})
				w.wantMetric(w.metrics.TopicResets.WithLabelValues(simInput), 1)
			})
		})
	}
}

func TestCheckpointOlderThanRetention(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.series("a", 1, 2, 1, 2)
		w.runOnce()
		w.series("a", 1, 2, 1, 50)
		w.logOf(first()).start = 7
		w.runOnce()
		w.wantEvents("anomaly a 7")
		w.wantCounts(map[string]int64{"a": 5})
		w.wantMetric(w.metrics.Lost.WithLabelValues(simInput), 3)
	})
}

func TestOffsetMovedByHandIsLearnedQuietly(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.series("a", 1, 2, 1, 2)
		w.runOnce()
		w.series("a", 50, 16)
		w.commits[first()] = broker.Commit{Offset: 5}
		w.runOnce()
		w.wantEvents()
		w.wantCounts(map[string]int64{"a": 6})
	})
}

func TestDetectionGoesOnAfterALostSessionWhileRedisIsAway(t *testing.T) {
	scenario(t, simRule("r"), func(t *testing.T, w *world) {
		w.series("a", 1, 2, 1, 2)
		r := w.start()
		w.settle()
		w.do(func() { w.awayUntil[serverRedis] = time.Now().Add(time.Minute) })
		w.do(w.evict)
		time.Sleep(10 * time.Second)
		w.series("a", 50)
		time.Sleep(10 * time.Second)
		w.wantEvents("anomaly a 4")
		w.wantMetric(w.metrics.Restores.WithLabelValues(metrics.FromMemory), 1)
		if status := r.daemon.Status(); !status.Ready || time.Since(status.Partitions[0].Checkpointed) < 19*time.Second { // one may have been under way
			t.Errorf("status %+v, want it ready, with a stale checkpoint", status)
		}
		w.settle()
		w.verify(false)
	})
}

func TestAFullOutboxIsPublishedBeforeTheNextRecord(t *testing.T) {
	scenario(t, simRule("r"), func(t *testing.T, w *world) {
		large := make([]byte, outboxBytes/2)
		for range 12 {
			w.append(&broker.Message{Topic: simInput, Value: large})
		}
		w.runOnce()
		if w.largestPublish != 2 {
			t.Errorf("up to %d dead letters were held at once, want 2", w.largestPublish)
		}
		w.verify(false)
	})
}

func TestConsumptionWaitsForTheOutput(t *testing.T) {
	scenario(t, simRule("r"), func(t *testing.T, w *world) {
		w.series("a", 1, 2, 1, 2)
		r := w.start()
		w.settle()
		w.do(func() { w.awayUntil[serverOutput] = time.Now().Add(time.Minute) })
		w.series("a", 50)
		time.Sleep(time.Second)
		w.series("a", 16, 15)
		time.Sleep(20 * time.Second)
		w.wantCounts(map[string]int64{"a": 4})
		w.wantMetric(w.metrics.Waiting.WithLabelValues(metrics.Publish), 1)
		w.wantMetric(w.metrics.Records, 4)
		if lag := r.daemon.Status().Partitions[0].Lag; lag != 3 {
			t.Errorf("lag is %d, want 3", lag)
		}
		w.settle()
		w.verify(false)
	})
}

func TestUnusableStateIsRefusedAndLeftUntouched(t *testing.T) {
	for says, spoil := range map[string]func(*world){
		`transform was "none" and is now "log"`: func(w *world) { w.cfg.Rules[0].Transform = config.TransformLog },
		`key "a": damaged state`:                func(w *world) { w.slot(first()).states["r"]["a"] = "{" },
	} {
		scenario(t, simRule("r"), func(t *testing.T, w *world) {
			w.series("a", 1, 2)
			w.runOnce()
			spoil(w)
			before := w.slot(first()).clone()
			err := <-w.start().exited
			if !errors.As(err, new(*checkpoint.UnusableError)) || !strings.Contains(err.Error(), says) {
				t.Errorf("the daemon ended with %v, want it to say %s", err, says)
			}
			if after := w.slot(first()); fmt.Sprint(after) != fmt.Sprint(before) {
				t.Errorf("Redis went from %v to %v", before, after)
			}
		})
	}
}

func TestChangedJudgingKeepsWhatWasLearned(t *testing.T) {
	scenario(t, simRule("r"), func(_ *testing.T, w *world) {
		w.series("a", 1, 2, 1, 2)
		w.runOnce()
		w.cfg.Rules[0].Detector, w.cfg.Rules[0].Threshold = config.DetectorWelford, 10
		w.series("a", 4, 50)
		w.runOnce()
		w.wantEvents("anomaly a 5")
	})
}

func TestKeyLimit(t *testing.T) {
	scenario(t, simRule("r", func(r *config.Rule) { r.MaxKeys = 2 }), func(_ *testing.T, w *world) {
		for _, key := range []string{"a", "b", "c", "a", "c"} {
			w.series(key, 1)
		}
		w.runOnce()
		w.wantCounts(map[string]int64{"a": 2, "b": 1})
		w.wantMetric(w.metrics.Refused.WithLabelValues("r"), 2)
		w.wantLogged("key limit")
	})
}

func TestWarningThatATopicIsNotPartitionedByKey(t *testing.T) {
	scenario(t, simRule("r"), func(t *testing.T, w *world) {
		w.createTopic(simInput, 2)
		w.produce(0, "a", 1)
		w.produce(1, "b", 1)
		w.start()
		w.settle()
		if strings.Contains(w.log.String(), "repartition") {
			t.Error("warned without cause")
		}
		w.produce(1, "a", 1)
		w.settle()
		w.wantLogged("set repartition: true")
	})
}

func TestRejectsAreLoggedAtABoundedRate(t *testing.T) {
	scenario(t, simRule("r"), func(t *testing.T, w *world) {
		for range 1000 {
			w.append(&broker.Message{Topic: simInput, Value: []byte("{bad")})
		}
		w.append(&broker.Message{Topic: simInput})
		w.runOnce()
		w.wantMetric(w.metrics.Rejected.WithLabelValues(string(record.Malformed)), 1000)
		w.wantMetric(w.metrics.Skipped.WithLabelValues(metrics.Tombstone), 1)
		if lines := strings.Count(w.log.String(), "record rejected"); lines != logLines {
			t.Errorf("%d lines, want %d", lines, logLines)
		}
		w.verify(false)
	})
}
