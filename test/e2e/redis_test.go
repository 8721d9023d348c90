package e2e

import (
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"sigmawatch/test/rig"
)

const (
	checkpointFailed = "checkpoint failed; detection goes on"
	writesLost       = "Redis has lost writes"
	relearned        = "baselines are relearned from what the log holds"
)

// atWork starts a replica, and returns once Redis holds what it has learned from a fleet's first records.
func atWork(s *rig.Scenario, overrides ...rig.Settings) (*rig.Replica, *rig.Fleet) {
	fleet := rig.NewFleet(20)
	s.Produce(fleet.Next(1000)...)
	replica := s.Start(overrides...)
	s.AwaitCheckpoint()
	return replica, fleet
}

// expectDetectionWithoutRedis is for a replica whose checkpoints fail, for a cause that it must name.
func expectDetectionWithoutRedis(t *testing.T, s *rig.Scenario, replica *rig.Replica, fleet *rig.Fleet, cause string) {
	t.Helper()
	replica.AwaitLog(checkpointFailed, cause)
	replica.AwaitMetricAbove(0, "errors_total", `operation="checkpoint"`)
	published := len(s.Events())
	s.Produce(fleet.Next(1000)...)
	s.AwaitCommit()
	expect(t, "more events are out", len(s.Events()) > published, true)
	s.Await("a checkpoint to age", func() error {
		ages := replica.Series("checkpoint_age_seconds")
		return rig.Want(slices.Max(ages) > 1, "their ages are %v", ages)
	})
	expectProbes(t, replica, http.StatusOK)
}

func TestRedisRestarted(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)

		s.Redis.Stop()
		expectDetectionWithoutRedis(t, s, replica, fleet, s.Redis.Address)
		rig.Must(t, s.Redis.Start())
		s.AwaitCheckpoint()
		expect(t, "partitions that were loaded again", replica.Metric("restores_total", `"redis"`), 0)

		// What a replica cannot save as it stops, the next one reads again.
		s.Redis.Stop()
		s.Produce(fleet.Next(500)...)
		s.AwaitCommit()
		replica.Stop()
		rig.Must(t, s.Redis.Start())
		s.Start()
		s.VerifyNoRepeats()
	})
}

// loss is something that Redis may lose, and what a starting replica says of it.
type loss struct {
	name, logged string
	command      []any
}

func losses(s *rig.Scenario) []loss {
	return []loss{
		{"everything", relearned, []any{"FLUSHALL"}},
		{"a meta", relearned, []any{"DEL", s.RedisKey(s.Input, 1, "meta")}},
		{"a state hash", "Redis does not hold the keys that were written", []any{"DEL", s.RedisKey(s.Input, 0, "state:adaptive")}},
	}
}

func awaitState(s *rig.Scenario, what string, want map[rig.StateKey]string) {
	s.Await("the state from before the loss of "+what, func() error {
		d := rig.Compare(rig.Outcome{State: s.State()}, rig.Outcome{State: want})
		return rig.Want(d.KeysWrong == 0, "%d keys of %d differ: %s", d.KeysWrong, d.Keys, d.Examples)
	})
	s.AwaitCheckpoint()
}

func TestRedisLosesKeysUnderAnIdleReplica(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)
		for _, loss := range losses(s) {
			state, rewrites, read := s.State(), replica.Metric("checkpoint_rewrites_total"), replica.Metric("records_total")

			rig.Must(t, s.Store.Do(s.Context(), loss.command...).Err())

			replica.AwaitMetricAbove(rewrites, "checkpoint_rewrites_total")
			awaitState(s, loss.name, state)
			expect(t, "records read after the loss of "+loss.name, replica.Metric("records_total"), read)
			s.Produce(fleet.Next(200)...)
			s.AwaitCheckpoint()
		}
		replica.AwaitLog(writesLost)
		s.VerifyNoRepeats()
	})
}

func TestRedisLosesKeysWhileTheGroupIsStopped(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)
		for _, loss := range losses(s) {
			replica.Stop()
			state := s.State()

			rig.Must(t, s.Store.Do(s.Context(), loss.command...).Err())

			replica = s.Start()
			replica.AwaitLog(loss.logged)
			replica.AwaitMetricAbove(0, "restores_total", `source="log"`)
			awaitState(s, loss.name, state)
			s.Produce(fleet.Next(200)...)
			s.AwaitCheckpoint()
		}
		s.VerifyNoRepeats()
	})
}

func TestRedisEmptiedUnderLoadAndItsRefillCutShort(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery, Partitions: 1})
		proxy := s.RedisProxy()
		replica, fleet := atWork(s, proxy.Settings, shortSession())
		stopFeeding := s.Feed(fleet)
		// The refill gets as far as the first rule's keys.
		first, second := s.RedisKey(s.Input, 0, "state:plain"), s.RedisKey(s.Input, 0, "state:adaptive")
		held, _ := proxy.Hold(t, func(rig.Request) bool {
			return s.Store.Exists(t.Context(), first, second).Val() == 1
		})

		rig.Must(t, s.Store.FlushAll(s.Context()).Err())
		s.Await("half a refill", func() error { return rig.Want(held.Load() > 0, "no write is held up") })
		replica.Kill()

		s.Start().AwaitLog(relearned)
		stopFeeding()
		s.Verify()
	})
}

func TestRedisDropsReplies(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{Partitions: 1, Settings: rig.Settings{"checkpoint.interval": "20ms"}})
	proxy, fleet := s.RedisProxy(), rig.NewFleet(20)
	// One lost reply is made up for by the client's own retry. Two in a row fail the claim or the checkpoint.
	var scripts atomic.Int64
	proxy.Intercept(func(request rig.Request) rig.Verdict {
		if (request.Name == "EVALSHA" || request.Name == "EVAL") && slices.Contains([]int64{2, 3, 8}, scripts.Add(1)%11) {
			return rig.DropReply
		}
		return rig.Pass
	})
	stopFeeding := s.Feed(fleet)
	replica := s.Start(proxy.Settings)
	s.Await("many writes", func() error { return rig.Want(scripts.Load() > 100, "%d so far", scripts.Load()) })
	stopFeeding()

	s.VerifyNoRepeats()
	replica.AwaitLog(checkpointFailed, "the server closed the connection")
	expect(t, "lost replies that were taken for lost writes", replica.Metric("checkpoint_rewrites_total"), 0)
}
