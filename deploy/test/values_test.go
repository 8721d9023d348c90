package test

import (
	"strings"
	"testing"

	"sigmawatch/internal/config"
)

func TestBadValuesAreRefusedByName(t *testing.T) {
	t.Parallel()
	for values, want := range map[string]string{
		"replicas: 3":                    "replicas",
		"serviceMonitor: {enable: true}": "enable",
		"existingSecrets: {kafka: {password: {secretName: x}}}":                      "secretName",
		"resources: {limits: {memory: 1GB}}":                                         "memory",
		"resources: {limits: {memory: 512m}}":                                        "such as 512Mi",
		"config: {kafka: {broker: [a:1]}}":                                           "broker",
		"config: {kafka: {session_timeout: 30}}":                                     "session_timeout",
		"config: {http: {listen: localhost}}":                                        "listen",
		"config: {rules: []}":                                                        "rules",
		"config: {rules: [{name: a}]}":                                               "topic",
		"config: {rules: [{name: a, topic: b, treshold: 3}]}":                        "treshold",
		"config: {rules: [{name: a, topic: b, detector: magic}]}":                    "detector",
		"config: {rules: [{name: a, topic: b, value: y}]}":                           "value", // Helm reads y as true
		"schemaFiles: {config.yaml: x}":                                              "config.yaml",
		"terminationGracePeriodSeconds: 20":                                          "at least 25",
		"existingSecrets: {redis: {cert: {name: a}}}":                                "cert and key go together",
		"existingSecrets: {kafka: {password: {name: a}}}":                            "config.kafka.sasl.mechanism",
		"prometheusRule: {enabled: true, disabledAlerts: [LagHigh]}":                 "no alert LagHigh",
		"keda: {enabled: true, minReplicaCount: 0}":                                  "minReplicaCount",
		"keda: {enabled: true, minReplicaCount: 5}":                                  "keda.maxReplicaCount",
		"{keda: {enabled: true}, config: {kafka: {sasl: {mechanism: plain}}}}":       "existingSecrets.kafka.password.name",
		"{keda: {enabled: true}, config: {kafka: {sasl: {mechanism: oauthbearer}}}}": "existingSecrets.oauth.clientSecret.name",
		"{keda: {enabled: true}, config: {kafka: {sasl: {mechanism: aws-msk-iam}}}}": "keda.metadata.awsRegion",
		"{keda: {enabled: true}, config: {kafka: {tls: {ca_file: /ca}}}}":            "existingSecrets.kafka.ca.name",
	} {
		if _, err := helm(t, []string{"template", chart}, values); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", values, err, want)
		}
	}
}

func TestAPasswordNeverReachesTheConfigMap(t *testing.T) {
	t.Parallel()
	configs := []string{
		`redis: {url: "redis://:hunter2@redis:6379"}`,
		`redis: {url: "rediss://me:hunter2/#?@redis"}`,
		`schema_registry: {url: "https://me:hunter2@schemas"}`,
		`output: {alertmanager: {urls: ["http://alerts:9093", "https://me:hunter2@alerts"]}}`,
		`kafka: {sasl: {oauth: {token_url: "https://me:hunter2@idp"}}}`,
	}
	for key, kind := range configKeys() {
		if kind == secretType && key != "redis.url" {
			configs = append(configs, strings.ReplaceAll(key, ".", ": {")+": hunter2"+strings.Repeat("}", strings.Count(key, ".")))
		}
	}
	for _, config := range configs {
		_, err := helm(t, []string{"template", chart}, "config: {"+config+"}")
		if err == nil || !strings.Contains(err.Error(), "set existingSecrets.") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want a refusal that keeps the password to itself", config, err)
		}
	}
	const userOnly = "redis://me@redis:6379/0"
	equal(t, "a URL with only a user", string(loadedConfig(t, render(t, "config: {redis: {url: '"+userOnly+"'}}"), nil).Redis.URL), userOnly)
}

func TestEverySecretReachesItsConfigKey(t *testing.T) {
	t.Parallel()
	r := render(t, readFile(t, "testdata/everything.yaml"))
	cfg := loadedConfig(t, r, everySecret(r))
	credentials := func(c config.Credentials) string { return c.Username + " " + readFile(t, c.PasswordFile) }
	tls := func(c config.TLS) string {
		return readFile(t, c.CAFile) + " " + readFile(t, c.CertFile) + " " + readFile(t, c.KeyFile)
	}
	equal(t, "kafka", credentials(cfg.Kafka.SASL.Credentials), "kafka/username kafka/password")
	equal(t, "kafka TLS", tls(cfg.Kafka.TLS), "cluster-ca/ca.crt kafka/user.crt kafka/user.key")
	equal(t, "redis URL", readFile(t, cfg.Redis.URLFile), "redis/url")
	equal(t, "redis", credentials(cfg.Redis.Credentials), "redis/username redis/password")
	equal(t, "redis TLS", tls(cfg.Redis.TLS), "redis/ca.crt redis/tls.crt redis/tls.key")
	equal(t, "sentinel", credentials(cfg.Redis.Sentinel.Credentials), "sentinel/username sentinel/password")
	equal(t, "registry", credentials(cfg.SchemaRegistry.Credentials), "schemas/username schemas/password")
	equal(t, "registry TLS", tls(cfg.SchemaRegistry.TLS), "schemas/ca.crt schemas/tls.crt schemas/tls.key")
	equal(t, "Alertmanager", credentials(cfg.Output.Alertmanager.Credentials), "alerts/username alerts/password")
	equal(t, "Alertmanager TLS", tls(cfg.Output.Alertmanager.TLS), "alerts/ca.crt alerts/tls.crt alerts/tls.key")
	equal(t, "schema file", strings.Contains(readFile(t, cfg.Rules[1].SchemaFile), `"Reading"`), true)

	r = render(t, readFile(t, "testdata/oauth.yaml"))
	oauth := loadedConfig(t, r, everySecret(r)).Kafka.SASL.OAuth
	equal(t, "OAuth client", oauth.ClientID+" "+readFile(t, oauth.ClientSecretFile), "idp/client-id idp/client-secret")
	equal(t, "token server's TLS", tls(oauth.TLS), "idp/ca.crt idp/tls.crt idp/tls.key")
	r = render(t, "{config: {kafka: {sasl: {mechanism: oauthbearer}}}, existingSecrets: {oauth: {token: {name: idp}}}}")
	equal(t, "OAuth token", readFile(t, loadedConfig(t, r, everySecret(r)).Kafka.SASL.OAuth.TokenFile), "idp/token")
}

func TestGoMemoryLimitFollowsTheContainers(t *testing.T) {
	t.Parallel()
	for values, want := range map[string][]string{
		"{}":                                          {"2611MiB"},
		"resources: {limits: {memory: 1000Mi}}":       {"850MiB"},
		"resources: {limits: {memory: 1.5Gi}}":        {"1305MiB"},
		"resources: {limits: {memory: 2G}}":           {"1621MiB"},
		"resources: {limits: {memory: '2e9'}}":        {"1621MiB"},
		"resources: {limits: {memory: 524288000}}":    {"425MiB"},
		"resources: {limits: null}":                   nil,
		"resources: null":                             nil,
		"extraEnv: [{name: GOMEMLIMIT, value: 1GiB}]": {"1GiB"},
	} {
		var got []string
		for _, variable := range render(t, values).daemon().Env {
			if variable.Name == "GOMEMLIMIT" {
				got = append(got, variable.Value)
			}
		}
		equal(t, values, got, want)
	}
}

func TestGracePeriodOutlastsTheLastCheckpoint(t *testing.T) {
	t.Parallel()
	for values, want := range map[string]int64{
		"{}":                                     int64(config.Default().Kafka.SessionTimeout.Seconds())/2 + 15,
		"config: {kafka: {session_timeout: 5m}}": 165,
		"config: {kafka: {session_timeout: 1m30s}}":  60,
		"config: {kafka: {session_timeout: 6500ms}}": 19,
		"config: {kafka: {session_timeout: 0.5h}}":   915,
		"terminationGracePeriodSeconds: 25":          25,
	} {
		equal(t, values, *render(t, values).pod().TerminationGracePeriodSeconds, want)
	}
}

func TestRecreateDropsTheDefaultRollingUpdate(t *testing.T) {
	t.Parallel()
	equal(t, "rollingUpdate", render(t, "strategy: {type: Recreate}").deployment.Spec.Strategy.RollingUpdate, nil)
}

func TestImageByTagOrDigest(t *testing.T) {
	t.Parallel()
	digest := "sha256:" + strings.Repeat("a", 64)
	for values, want := range map[string]string{
		"image: {tag: '1.10'}":            "sigmawatch:1.10",
		"image: {tag: 1e5a}":              "sigmawatch:1e5a",
		"image: {digest: " + digest + "}": "sigmawatch@" + digest,
	} {
		equal(t, values, render(t, values).daemon().Image, want)
	}
}
