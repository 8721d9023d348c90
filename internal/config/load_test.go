package config

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const least = `
kafka: {brokers: [localhost:9092]}
redis: {url: "redis://localhost:6379/0"}
rules:
  - name: temperature
    topic: sensors
`

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, text string, environ ...string) (Config, error) {
	t.Helper()
	cfg, err := Load(write(t, text), environ)
	return cfg, errors.Join(err, cfg.Validate(ForRun))
}

func TestTheLeastConfigGetsTheDefaults(t *testing.T) {
	want, rule := Default(), DefaultRule()
	rule.Name, rule.Topic = "temperature", "sensors"
	want.Kafka.Brokers, want.Redis.URL, want.Rules = []string{"localhost:9092"}, "redis://localhost:6379/0", []Rule{rule}
	for name, text := range map[string]string{"plain": least, "from Windows": "\ufeff" + strings.ReplaceAll(least, "\n", "\r\n")} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v (%v)", name, got, err)
		}
	}
}

func TestTheEnvironmentOverridesTheFile(t *testing.T) {
	cfg, err := load(t, least+"    threshold: 3\n    warmup: 7\n",
		"SIGMAWATCH_KAFKA__BROKERS=a:1,b:2", "SIGMAWATCH_RULES__0__THRESHOLD=6", "SIGMAWATCH_KAFKA__SESSION_TIMEOUT=10s",
		"SIGMAWATCH_SERVICE_HOST=set by Kubernetes", "OTHER__THING=1")
	got := fmt.Sprint(cfg.Kafka.Brokers, cfg.Rules[0].Threshold, cfg.Rules[0].Warmup, cfg.Kafka.SessionTimeout)
	if err != nil || got != "[a:1 b:2] 6 7 10s" {
		t.Errorf("got %s (%v)", got, err)
	}
}

func TestValuesStayAsTheyWereWritten(t *testing.T) {
	cfg, err := load(t, least+`    key: [site, id]
    where: {version: 1.10, op: [c, null], a.b: on}
    ttl: 1.5d
    max_keys: 2e+06
schema_registry: {password: 0123}
`)
	if err != nil {
		t.Fatal(err)
	}
	rule := cfg.Rules[0]
	if got := fmt.Sprint(rule.Key, rule.Where); got != "[site id] map[a.b:[on] op:[c null] version:[1.10]]" {
		t.Errorf("got %s", got)
	}
	if rule.TTL != 36*time.Hour || rule.MaxKeys != 2_000_000 || cfg.SchemaRegistry.Password != "0123" {
		t.Errorf("got %v, %d and %s", rule.TTL, rule.MaxKeys, string(cfg.SchemaRegistry.Password))
	}
}

func TestEveryFaultIsReportedAtOnce(t *testing.T) {
	_, err := load(t, `
kafka: {brokers: [localhost], group: "a{b}", start: newest, tls: {enabled: false, ca_file: ca.pem}}
schema_registry: {tls: {server_name: registry}}
checkpoint: {interval: 10}
output: {topic: sensors}
rules:
  - {name: a, topic: sensors, treshold: 3, schema_file: a.avsc, alpha: 2, time_zone: Mars/Olympus, value: "a.*", silence: 1h, ttl: 1m}
  - {name: a, format: avro, threshold: "4,5"}
`, "SIGMAWATCH_HTTP__PORT=1", "SIGMAWATCH_SCHEMA_REGISTRY__TLS__ENABLED=no")
	for _, want := range []string{
		`kafka.brokers: "localhost": expected host:port`,
		`kafka.group: "a{b}"`,
		`kafka.start: "newest": expected one of earliest, latest, warm`,
		`checkpoint.interval: "10": expected a duration with its unit`,
		`kafka.tls.enabled: "false": the other keys under tls turn it on`,
		`schema_registry.tls.enabled: "no"`,
		"redis.url: required",
		`rules[0].schema_file: "a.avsc": only applies to format avro or protobuf`,
		"rules[0].treshold: unknown key",
		`rules[0].alpha: "2"`,
		`rules[0].time_zone: "Mars/Olympus"`,
		`rules[0].value: "a.*"`,
		`rules[0].ttl: "1m0s": must be longer than silence`,
		`rules[0].topic: "sensors": is also an output`,
		`rules[1].name: "a": another rule has this name`,
		"rules[1].topic: required",
		`rules[1].format: "avro": needs schema_registry.url`,
		`rules[1].threshold: "4,5": expected a number`,
		"SIGMAWATCH_HTTP__PORT: unknown key",
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error lacks %s:\n%v", want, err)
		}
	}
}

func TestAnyTLSKeyTurnsItOn(t *testing.T) {
	for keys, want := range map[string]bool{"enabled: false": false, "enabled: true": true, "ca_file: ca.pem": true, "enabled: true, server_name: a": true} {
		if cfg, err := Load(write(t, "redis: {tls: {"+keys+"}}"), nil); err != nil || cfg.Redis.TLS.On() != want {
			t.Errorf("%s: on is %t, error %v", keys, cfg.Redis.TLS.On(), err)
		}
	}
}

func TestBadYAMLNamesItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"kafka:\n\tgroup: a":        "not tabs",
		"rules:\n  - key: @key":     "in quotes",
		"kafka: {}\n---\nredis: {}": "several YAML documents",
		"- a":                       "at the top level",
		"kafka: {}\nkafka: {}":      "already defined",
		"rules: {name: a}":          "expected a list",
	} {
		if _, err := Load(write(t, text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	var printed strings.Builder
	for _, text := range []string{
		"redis: {url: 'redis://u:hunter2@host/0', password: hunter2, password_file: both}",
		"redis: {url: 'rdis://u:hunter2@host'}",
		"redis: {url: 'redis://u:hunter2%@host'}",
		"redis: {password: *hunter2}",
		"redis: {pasword: hunter2}",
		"redis: redis://u:hunter2@host",
		"kafka: {brokers: ['u:hunter2@host:9092'], sasl: {password: [hunter2]}}",
		"schema_registry: {url: 'htp://u:hunter2@host'}",
	} {
		cfg, err := load(t, text)
		if err == nil {
			t.Errorf("%q was accepted", text)
		}
		fmt.Fprintf(&printed, "%v\n%v %+v %#v\n", err, cfg.Redis, cfg.Redis, cfg.Redis)
		slog.New(slog.NewJSONHandler(&printed, nil)).Info("config", "redis", cfg.Redis)
	}
	if strings.Contains(printed.String(), "hunter2") {
		t.Errorf("a secret was printed:\n%s", &printed)
	}
}

func TestAPasswordFileIsReadAnewEachTime(t *testing.T) {
	credentials := Credentials{PasswordFile: write(t, "")}
	for _, want := range []string{"first", "second one"} {
		if err := os.WriteFile(credentials.PasswordFile, []byte(want+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := credentials.CurrentPassword(); got != want {
			t.Errorf("got %q (%v), want %q", got, err, want)
		}
	}
}
