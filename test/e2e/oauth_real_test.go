//go:build real

package e2e

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// identityProvider issues JWTs by the client credentials grant, with the scope as their audience.
type identityProvider struct {
	*httptest.Server
	key     *rsa.PrivateKey
	seconds atomic.Int64 // of a token's life
	issued  atomic.Int64
	down    atomic.Bool
}

func startIdentityProvider(t *testing.T) *identityProvider {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	rig.Must(t, err)
	p := &identityProvider{key: key}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

func (p *identityProvider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch id, secret, _ := r.BasicAuth(); {
	case r.URL.Path == "/keys":
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"RSA","kid":"1","e":"AQAB","n":%q}]}`, base64.RawURLEncoding.EncodeToString(p.key.N.Bytes()))
	case p.down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	case id != user || secret != password:
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = fmt.Fprint(w, `{"error":"invalid_client"}`)
	default:
		p.issued.Add(1)
		seconds := p.seconds.Load()
		_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%d}`, p.token(r.FormValue("scope"), seconds), seconds)
	}
}

// jwtHeader begins every token.
var jwtHeader = base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"RS256","kid":"1"}`))

func (p *identityProvider) token(audience string, seconds int64) string {
	now := time.Now().Unix()
	claims := fmt.Appendf(nil, `{"iss":"plant","sub":%q,"aud":%q,"iat":%d,"exp":%d}`, user, audience, now-3600, now+1+seconds)
	text := jwtHeader + "." + base64.RawURLEncoding.EncodeToString(claims)
	digest := sha256.Sum256([]byte(text))
	signature, _ := rsa.SignPKCS1v15(nil, p.key, crypto.SHA256, digest[:]) // fails only for a key that is too small
	return text + "." + base64.RawURLEncoding.EncodeToString(signature)
}

// startOAuthKafka has Kafka's own validator check tokens against the provider's keys, and end a session with its token.
func startOAuthKafka(t *testing.T, p *identityProvider) *testenv.Kafka {
	const listener, classes = "listener.name.client.", "org.apache.kafka.common.security.oauthbearer."
	return rig.StartKafka(t, testenv.KafkaOptions{
		Security: testenv.Security{Users: map[string]string{}},
		JVM:      []string{"-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=" + p.URL + "/keys"},
		Properties: map[string]string{
			listener + "sasl.enabled.mechanisms":                        "PLAIN,OAUTHBEARER",
			listener + "oauthbearer.sasl.jaas.config":                   classes + "OAuthBearerLoginModule required;",
			listener + "oauthbearer.sasl.server.callback.handler.class": classes + "OAuthBearerValidatorCallbackHandler",
			listener + "oauthbearer.connections.max.reauth.ms":          "3600000",

			"sasl.oauthbearer.jwks.endpoint.url":  p.URL + "/keys",
			"sasl.oauthbearer.expected.issuer":    "plant",
			"sasl.oauthbearer.expected.audience":  "kafka",
			"sasl.oauthbearer.clock.skew.seconds": "0",
		},
	})
}

func TestOAuthOnApacheKafka(t *testing.T) {
	t.Parallel()
	const oauth = "kafka.sasl.oauth."
	provider := startIdentityProvider(t)
	kafka := startOAuthKafka(t, provider)
	provider.seconds.Store(6)
	options := rig.Options{Kafka: kafka, Delivery: rig.ExactlyOnce, Settings: rig.Settings{
		"kafka.session_timeout": "30s", "kafka.sasl.mechanism": "oauthbearer", oauth + "extensions": map[string]string{"logicalCluster": "lkc-1"},
		oauth + "token_url": provider.URL + "/token", oauth + "client_id": user, oauth + "client_secret_file": newFile(t, password+"\n"),
		oauth + "scopes": []string{"kafka"},
	}}
	t.Run("across expiry", func(t *testing.T) { testTokensExpire(t, suite.Scenario(t, options), provider) })

	inFile := func(token string) rig.Settings {
		return rig.Settings{
			oauth + "token_url": "", oauth + "client_id": "", oauth + "client_secret_file": "", oauth + "scopes": nil, oauth + "token_file": newFile(t, token+"\n"),
		}
	}
	t.Run("token file", func(t *testing.T) {
		t.Parallel()
		s := suite.Scenario(t, options)
		maps.Copy(s.Settings, inFile(provider.token("kafka", 3600)))
		runCheck(t, s, 0)
	})
	expectRefusals(t, options, "kafka", []mistake{
		{"wrong secret", rig.Settings{oauth + "client_secret_file": newFile(t, password+"-not")}, "invalid_client"},
		{"wrong audience", rig.Settings{oauth + "scopes": []string{"mail"}}, "the broker refused the OAuth token"},
		{"expired token", inFile(provider.token("kafka", -60)), "it expired at"},
	})
}

func testTokensExpire(t *testing.T, s *rig.Scenario, provider *identityProvider) {
	stopFeeding := s.Feed(rig.NewFleet(20))
	replica := s.Start()
	s.AwaitCheckpoint()
	// Tokens are renewed at half their life, so by then those of all the connections have expired.
	enough := provider.issued.Load() + 4
	s.Await("tokens to expire", func() error { return rig.Want(provider.issued.Load() >= enough, "too few were issued") })
	s.AwaitCheckpoint()
	expect(t, "rebalances", replica.Metric("rebalances_total"), 1)

	// This shows that the broker does end sessions.
	provider.down.Store(true)
	replica.AwaitLog("could not be renewed")
	replica.AwaitLog(s.Kafka.Brokers[0], "no OAuth token from", "status 503")
	provider.seconds.Store(3600)
	provider.down.Store(false)
	stopFeeding()

	s.Verify()
	expectNoSecret(t, replica.Log())
	expect(t, "a token is in the log", strings.Contains(replica.Log(), jwtHeader), false)
}
