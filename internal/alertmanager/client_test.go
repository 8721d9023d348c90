package alertmanager

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"sigmawatch/internal/config"
)

// serve returns a client of a server under a path, with TLS and a password.
func serve(t *testing.T, password config.Secret, handler http.HandlerFunc) *Client {
	t.Helper()
	server := httptest.NewTLSServer(http.StripPrefix("/prefix", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "me" || password != "right" {
			http.Error(w, "not "+password, http.StatusUnauthorized)
			return
		}
		handler(w, r)
	})))
	t.Cleanup(server.Close)
	cfg := config.Config{Rules: []config.Rule{{Labels: map[string]string{"site": "site"}}}}
	cfg.Output.Alertmanager = config.Alertmanager{
		URLs: []string{server.URL + "/prefix/"}, Credentials: config.Credentials{Username: "me", Password: password},
		TLS: config.TLS{CAFile: filepath.Join(t.TempDir(), "ca.pem")},
	}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	expect(t, "writing the CA", os.WriteFile(cfg.Output.Alertmanager.TLS.CAFile, certificate, 0o600), nil)
	clients, err := NewClients(&cfg)
	if err != nil {
		t.Fatal(err)
	}
	return clients[0]
}

func TestRefusalsSayWhatToCheck(t *testing.T) {
	err := serve(t, "hunter2", nil).Ping(t.Context())
	if text := fmt.Sprint(err); !strings.Contains(text, "401 Unauthorized; check output.alertmanager.username") || strings.Contains(text, "hunter2") {
		t.Error(err)
	}
	err = serve(t, "right", func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/login", http.StatusFound) }).Ping(t.Context())
	if !strings.Contains(fmt.Sprint(err), "302 Found; check the scheme") {
		t.Error(err)
	}
}

func TestTheProxyIsTheEnvironments(t *testing.T) {
	through, _ := serve(t, "right", nil).http.Transport.(config.Transport)
	if reflect.ValueOf(through.Proxy).Pointer() != reflect.ValueOf(http.ProxyFromEnvironment).Pointer() {
		t.Error("HTTPS_PROXY would be ignored")
	}
}

func TestTheHoldFollowsTheRoutesThatMayMatch(t *testing.T) {
	for route, want := range map[string]time.Duration{
		`{}`:                                   DefaultHold,
		`{group_wait: 2m, group_interval: 1m}`: 2 * time.Minute,
		`{group_interval: 1s, routes: [{matchers: ['team="db"'], group_interval: 1d}]}`:          defaultWait,
		`{group_interval: 1s, routes: [{match: {alertname: Other}, group_interval: 9m}]}`:        defaultWait,
		`{group_interval: 1s, routes: [{matchers: ['site="north"'], group_interval: 9m}]}`:       9 * time.Minute,
		`{group_interval: 1s, routes: [{routes: [{matchers: ['a!="b"'], group_interval: 1d}]}]}`: MaxHold,
	} {
		hold, err := serve(t, "right", func(w http.ResponseWriter, _ *http.Request) {
			_ = json.NewEncoder(w).Encode(map[string]map[string]string{"config": {"original": "route: " + route}})
		}).Hold(t.Context())
		if err != nil || hold != want {
			t.Errorf("%s: %v (%v), want %v", route, hold, err, want)
		}
	}
}
