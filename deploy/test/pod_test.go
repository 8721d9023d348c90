package test

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"sigmawatch/internal/testenv"
)

const firstAnomaly = `sigmawatch_events_total{rule="readings",type="anomaly"} 1`

func TestProbesAndHelmTestFollowTheServers(t *testing.T) {
	t.Parallel()
	s := startServers(t, testenv.Security{})
	r := render(t, s.values())
	check := newContainer(t, r, &r.check.Spec, nil)
	p := startReplica(t, r, nil)

	t.Log("without the input topic")
	p.awaitMetric(t, `sigmawatch_topic_missing{topic="sensors"} 1`)
	must(t, p.alive())
	must(t, p.unready())
	if out, err := check.command(t, check.args...).CombinedOutput(); err == nil || !strings.Contains(string(out), "sensors") {
		t.Errorf("helm test should fail and name the topic: %v\n%s", err, out)
	}

	t.Log("with it")
	s.createTopics(t, "sensors", "anomalies")
	eventually(t, p.ready)
	run(t, check.command(t, check.args...))

	t.Log("without Kafka and Redis")
	s.kafka.Stop(0)
	s.redis.Stop()
	eventually(t, p.unready)
	must(t, p.alive())
	p.awaitMetric(t, "sigmawatch_ready 0")
}

// The CA and the identity are in separate Secrets under Strimzi's key names, and both servers want
// TLS, a client certificate and a password.
func TestPodWorksFromSecretsAndFollowsTheirRotation(t *testing.T) {
	t.Parallel()
	authority, err := testenv.NewAuthority(t.TempDir())
	must(t, err)
	identity, err := authority.Issue("client")
	must(t, err)
	s := startServers(t, testenv.Security{TLS: authority, ClientCert: true, Users: map[string]string{"watcher": "s3cret $(x)"}})
	s.createTopics(t, "sensors", "anomalies")
	r := render(t, s.values(), `
config:
  kafka: {sasl: {mechanism: scram-sha-512, username: watcher}}
  checkpoint: {interval: 1h}
existingSecrets:
  kafka:
    password: {name: user}
    ca: {name: cluster-ca-cert}
    cert: {name: user, key: user.crt}
    key: {name: user, key: user.key}
  redis:
    url: {name: redis}
    username: {name: redis}
    password: {name: user}
    ca: {name: cluster-ca-cert}
    cert: {name: user, key: user.crt}
    key: {name: user, key: user.key}`)
	held := secrets{
		"cluster-ca-cert/ca.crt": readFile(t, authority.File),
		"user/user.crt":          readFile(t, identity.CertFile),
		"user/user.key":          readFile(t, identity.KeyFile),
		"user/password":          "out of date",
		"redis/url":              s.redis.URL(),
		"redis/username":         "watcher",
	}
	p := startReplica(t, r, held)
	eventually(t, func() error {
		if text, _ := p.metrics(); !regexp.MustCompile(`errors_total{operation="group"} [1-9]`).MatchString(text) {
			return errors.New("the old password has not been refused")
		}
		return p.unready()
	})

	held["user/password"] = "s3cret $(x)"
	must(t, p.mount(held.beside(r)))
	eventually(t, p.ready)
	s.produceAnomaly(t, "pump-07")
	p.awaitMetric(t, firstAnomaly)
	check := newContainer(t, r, &r.check.Spec, held)
	run(t, check.command(t, check.args...))

	// With an interval of an hour, only the last checkpoint can have written this.
	p.terminate(t)
	redis := s.redis.Client()
	defer func() { _ = redis.Close() }()
	equal(t, "checkpointed offset", redis.HGet(t.Context(), "sigmawatch:sigmawatch:{sensors:0}:meta", "offset").Val(), "201")
}

func TestTheDocumentedRedisACLIsEnough(t *testing.T) {
	t.Parallel()
	s := startServers(t, testenv.Security{})
	s.createTopics(t, "sensors", "anomalies")
	redis := s.redis.Client()
	defer func() { _ = redis.Close() }()
	var acl []any
	for word := range strings.FieldsSeq(regexp.MustCompile(`ACL SETUSER [^\n]+`).FindString(readFile(t, root, "docs/deploying.md"))) {
		acl = append(acl, word)
	}
	must(t, redis.Do(t.Context(), acl...).Err())

	r := render(t, s.values(), `
config: {redis: {url: "`+s.redis.URL()+`/1", username: sigmawatch}}
existingSecrets: {redis: {password: {name: redis}}}`)
	p := startReplica(t, r, secrets{"redis/password": "PASSWORD"})
	s.produceAnomaly(t, "pump-07")
	p.awaitMetric(t, firstAnomaly)
	p.terminate(t)
	consumer := func(input string, args ...string) string {
		cmd := p.command(t, append(args, "--config", p.configPath())...)
		cmd.Stdin = strings.NewReader(input)
		return run(t, cmd)
	}
	consumer("", "check")
	consumer("", "state", "get", "pump-07")
	consumer("", "state", "list")
	exported := consumer("", "state", "export")
	consumer("", "state", "reset", "--yes", "--rule", "readings", "pump-07")
	consumer("", "state", "reset", "--yes", "--all")
	consumer(exported, "state", "import", "--yes", "-")

	refused, err := redis.ACLLog(t.Context(), 10).Result()
	must(t, err)
	for _, entry := range refused {
		t.Errorf("Redis refused the %s %s", entry.Reason, entry.Object)
	}
}
