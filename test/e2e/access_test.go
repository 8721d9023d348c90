package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// Every password in these tests, right or wrong, begins with password.
const (
	user     = "detector"
	password = "open-sesame"
)

func expectNoSecret(t *testing.T, output string) {
	t.Helper()
	for line := range strings.Lines(output) {
		if strings.Contains(line, password) || strings.Contains(line, "PRIVATE KEY") {
			t.Errorf("a secret is printed: %s", line)
		}
	}
}

func newFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	rig.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// replaceFile swaps the file that a setting names in one step, as Kubernetes does.
func replaceFile(t *testing.T, setting any, content []byte) {
	t.Helper()
	rig.Must(t, os.Rename(newFile(t, string(content)), fmt.Sprint(setting)))
}

// rotate gives the files that stale names the content of those that current names.
func rotate(t *testing.T, stale, current rig.Settings) {
	t.Helper()
	for name := range stale {
		content, err := os.ReadFile(fmt.Sprint(current[name]))
		rig.Must(t, err)
		replaceFile(t, stale[name], content)
	}
}

// newAuthority returns one, with the settings of a client that trusts it and has its certificate.
func newAuthority(t *testing.T, server string) (*testenv.Authority, rig.Settings) {
	t.Helper()
	authority, err := testenv.NewAuthority(t.TempDir())
	rig.Must(t, err)
	identity, err := authority.Issue(user)
	rig.Must(t, err)
	return authority, rig.Settings{
		server + ".tls.ca_file": authority.File, server + ".tls.cert_file": identity.CertFile, server + ".tls.key_file": identity.KeyFile,
	}
}

// securedRedis asks for a client certificate and a password, and access has both in files.
func securedRedis(t *testing.T) (security testenv.Security, access rig.Settings) {
	t.Helper()
	authority, access := newAuthority(t, "redis")
	maps.Copy(access, rig.Settings{"redis.username": user, "redis.password_file": newFile(t, password+"\n")})
	return testenv.Security{TLS: authority, ClientCert: true, Users: map[string]string{user: password}}, access
}

// runCheck runs `consumer check`, expects an exit status, and returns all that it printed.
func runCheck(t *testing.T, s *rig.Scenario, want int) string {
	t.Helper()
	stdout, stderr, status := s.Run("check")
	if status != want {
		t.Fatalf("check: exit status %d, want %d\n%s%s", status, want, stdout, stderr)
	}
	expectNoSecret(t, stdout+stderr)
	return stdout + stderr
}

// expectRefusal makes a mistake for which a server turns clients away. A replica and `check` must
// name the cause and no secret, and the replica must not look ready.
func expectRefusal(t *testing.T, s *rig.Scenario, mistake rig.Settings, cause ...string) {
	t.Helper()
	maps.Copy(s.Settings, mistake)
	replica := s.Start()
	report := runCheck(t, s, 1)
	for _, fragment := range cause {
		if !strings.Contains(report, fragment) {
			t.Errorf("check does not say %q:\n%s", fragment, report)
		}
	}
	replica.AwaitLog(append(cause, `"level":"ERROR"`)...)
	replica.AwaitMetricAbove(0, "errors_total")
	expectProbes(t, replica, http.StatusServiceUnavailable)
	_, metrics := replica.Get("/metrics")
	_, readiness := replica.Get("/readyz")
	replica.Stop()
	expectNoSecret(t, replica.Log()+metrics+readiness)
}

// mistake is a way to get the access to a server wrong, and what the message then says.
type mistake struct {
	name     string
	settings rig.Settings
	cause    string
}

// expectRefusals tries each mistake in a scenario of its own. server is "kafka" or "redis".
func expectRefusals(t *testing.T, options rig.Options, server string, mistakes []mistake) {
	for _, m := range mistakes {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			s := suite.Scenario(t, options)
			address := s.Redis.Address
			if server == "kafka" {
				address = s.Kafka.Brokers[0]
			}
			expectRefusal(t, s, m.settings, address, m.cause)
		})
	}
}

func TestRedisRefusals(t *testing.T) {
	t.Parallel()
	security, access := securedRedis(t)
	server := rig.StartRedis(t, testenv.RedisOptions{Security: security})
	_, stranger := newAuthority(t, "redis")
	noLogin := rig.Settings{"redis.username": "", "redis.password_file": ""}
	inTheURL := rig.Settings{"redis.url": "rediss://" + user + ":" + password + "-not@" + server.Address}
	maps.Copy(inTheURL, noLogin)
	expectRefusals(t, rig.Options{Redis: server, Settings: access}, "redis", []mistake{
		{"wrong password", rig.Settings{"redis.password_file": "", "redis.password": password + "-not"}, "authentication failed"},
		{"wrong password in the URL", inTheURL, "authentication failed"},
		{"no password", noLogin, "authentication failed"},
		{"unknown authority", rig.Settings{"redis.tls.ca_file": stranger["redis.tls.ca_file"]}, "redis.tls.ca_file"},
		{"no certificate", rig.Settings{"redis.tls.cert_file": "", "redis.tls.key_file": ""}, "certificate"},
		{"plain against TLS", rig.Settings{"redis.url": "redis://" + server.Address, "redis.tls.ca_file": "", "redis.tls.cert_file": "", "redis.tls.key_file": ""}, "TLS"},
	})
	expectRefusals(t, rig.Options{Settings: access}, "redis", []mistake{{"TLS against plain", nil, "does this port speak TLS?"}})
}

func TestRedisFilesRotated(t *testing.T) {
	t.Parallel()
	security, access := securedRedis(t)
	s := suite.Scenario(t, rig.Options{Redis: rig.StartRedis(t, testenv.RedisOptions{Security: security}), Settings: access})
	s.Produce(rig.NewFleet(20).Next(1000)...)
	_, staleTLS := newAuthority(t, "redis")
	stalePassword := rig.Settings{"redis.password_file": newFile(t, password+"-old")}
	replica := s.Start(staleTLS, stalePassword)

	replica.AwaitLog("restore failed", "redis.tls.ca_file")
	rotate(t, staleTLS, access)
	rotate(t, stalePassword, access)

	s.VerifyNoRepeats()
	expectNoSecret(t, replica.Log())
}
