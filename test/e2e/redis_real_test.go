//go:build real

package e2e

import (
	"encoding/json"
	"maps"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

func configureRedis(t *testing.T, s *rig.Scenario, settings ...any) {
	t.Helper()
	rig.Must(t, s.Store.Do(s.Context(), append([]any{"CONFIG", "SET"}, settings...)...).Err())
}

func TestRedisCrashesBackToAnOlderSnapshot(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)
		rig.Must(t, s.Store.Save(s.Context()).Err())
		crash := func() {
			s.Redis.Process().Kill()
			rig.Must(t, s.Redis.Start())
		}
		s.Produce(fleet.Next(500)...)
		s.AwaitCheckpoint()
		state := s.State()

		crash()
		replica.AwaitLog(writesLost)
		awaitState(s, "the writes since the snapshot", state)

		replica.Stop()
		crash()
		s.Produce(fleet.Next(500)...)
		s.Start().AwaitMetric(3, "restores_total", `source="redis"`)
		s.VerifyNoRepeats()
	})
}

func TestRedisStopsAnswering(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)

		s.Redis.Process().Signal(syscall.SIGSTOP)
		expectDetectionWithoutRedis(t, s, replica, fleet, s.Redis.Address)
		s.Redis.Process().Signal(syscall.SIGCONT) // it now runs the writes that were given up on

		s.VerifyNoRepeats()
	})
}

func TestRedisOutOfMemory(t *testing.T) {
	rig.EachDelivery(t, func(t *testing.T, delivery string) {
		s := suite.Scenario(t, rig.Options{Delivery: delivery})
		replica, fleet := atWork(s)
		state := s.State()

		configureRedis(t, s, "maxmemory", 1)
		expectDetectionWithoutRedis(t, s, replica, fleet, "Redis is out of memory")
		expect(t, "keys changed in a full Redis", rig.Compare(rig.Outcome{State: s.State()}, rig.Outcome{State: state}).KeysWrong, 0)

		// A replica that starts now cannot claim, and waits.
		replica.Stop()
		replica = s.Start()
		replica.AwaitLog("restore failed", "Redis is out of memory")
		replica.AwaitMetric(3, "partitions_waiting", `operation="restore"`)

		configureRedis(t, s, "maxmemory", 0)
		s.VerifyNoRepeats()
	})
}

func TestRedisEvictsAStateHash(t *testing.T) {
	t.Parallel()
	s := suite.Scenario(t, rig.Options{})
	replica, fleet := atWork(s)
	stopFeeding := s.Feed(fleet)

	// Under this policy the expiry, which never comes, picks the victim.
	rig.Must(t, s.Store.Do(s.Context(), "EXPIRE", s.RedisKey(s.Input, 0, "state:plain"), 86400).Err())
	configureRedis(t, s, "maxmemory-policy", "volatile-random", "maxmemory", 1)
	s.Await("the eviction", func() error {
		return rig.Want(strings.Contains(s.Store.Info(s.Context(), "stats").Val(), "evicted_keys:1\r"), "no key is evicted")
	})
	configureRedis(t, s, "maxmemory", 0)

	replica.AwaitLog(writesLost, `"partition":0`)
	stopFeeding()
	s.VerifyNoRepeats()
}

func TestRedisPasswordRotatedUnderTheDocumentedACL(t *testing.T) {
	t.Parallel()
	security, access := securedRedis(t)
	s := suite.Scenario(t, rig.Options{Redis: rig.StartRedis(t, testenv.RedisOptions{Security: security}), Settings: access})
	restrictRedisUser(t, s, s.Redis)
	replica, fleet := atWork(s)

	const next = password + "-next"
	rig.Must(t, s.Store.Do(s.Context(), "ACL", "SETUSER", user, "resetpass", ">"+next).Err())
	rig.Must(t, s.Store.Do(s.Context(), "CLIENT", "KILL", "USER", user).Err())
	expectDetectionWithoutRedis(t, s, replica, fleet, "authentication failed")
	replaceFile(t, access["redis.password_file"], []byte(next+"\n"))

	s.VerifyNoRepeats()
	expectNoSecret(t, replica.Log())
	replica.Stop()
	expectCommandsToWork(t, s, fleet)
	expectNothingDenied(t, s, s.Redis)
}

// restrictRedisUser leaves the user what docs/deploying.md gives it, and more.
func restrictRedisUser(t *testing.T, s *rig.Scenario, server *testenv.Redis, more ...any) {
	t.Helper()
	client := server.Client()
	defer func() { _ = client.Close() }()
	command := []any{"ACL", "SETUSER", user, "resetkeys", "-@all", "~sigmawatch:" + s.Group + ":*"}
	for allowed := range strings.FieldsSeq("+ping +select +info +eval +evalsha +hget +hmget +hgetall +hscan +hlen +hset +hdel +unlink +scan +rename") {
		command = append(command, allowed)
	}
	rig.Must(t, client.Do(s.Context(), append(command, more...)...).Err())
}

// expectNothingDenied finds the refusals that a client would pass over in silence.
func expectNothingDenied(t *testing.T, s *rig.Scenario, server *testenv.Redis) {
	t.Helper()
	client := server.Client()
	defer func() { _ = client.Close() }()
	entries, err := client.ACLLog(s.Context(), 100).Result()
	rig.Must(t, err)
	for _, entry := range entries {
		if entry.Reason != "auth" {
			t.Errorf("%s denied the %s %s to %s", server.Address, entry.Reason, entry.Object, entry.Username)
		}
	}
}

// expectCommandsToWork takes the state of a stopped group through each command, and leaves it as it was.
func expectCommandsToWork(t *testing.T, s *rig.Scenario, fleet *rig.Fleet) {
	t.Helper()
	state, backup := s.State(), filepath.Join(t.TempDir(), "backup.jsonl")
	runCheck(t, s, 0)
	listed := stateCommand(t, s, 0, "list", "--rule", "plain")
	for key := range fleet.Values {
		expect(t, key+" is listed", strings.Contains(listed, key+" "), true)
	}
	var got rig.Statistics
	rig.Must(t, json.Unmarshal([]byte(stateCommand(t, s, 0, "get", "pump-3", "--rule", "plain", "--json")), &got))
	expect(t, "state get", got, s.Statistics("plain")["pump-3"])
	stateCommand(t, s, 0, "export", backup)
	stateCommand(t, s, 0, "reset", "pump-3", "--yes")
	expect(t, "keys after the reset of one", len(s.State()), len(state)-len(s.Rules))
	stateCommand(t, s, 0, "reset", "--all", "--yes")
	expect(t, "keys after the reset of all", len(s.State()), 0)
	stateCommand(t, s, 0, "import", backup, "--yes")
	expect(t, "the import is the export", maps.Equal(s.State(), state), true)
}
