package broker

import (
	"encoding/json"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/config"
	"sigmawatch/internal/testenv"
)

// The embedded broker plays MSK's part in the handshake. Package login tests the signature.
func TestIAMHandshake(t *testing.T) {
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_PROFILE": "",
		"AWS_REGION": "eu-west-1", "AWS_ACCESS_KEY_ID": "AKIDEXAMPLE", "AWS_SECRET_ACCESS_KEY": password, "AWS_SESSION_TOKEN": "hunter2-session",
	} {
		t.Setenv(name, value)
	}
	cluster, err := testenv.StartKafka(testenv.KafkaOptions{})
	check(t, err)
	t.Cleanup(cluster.Close)
	var denied atomic.Bool
	cluster.Fake().ControlKey(int16(kmsg.SASLHandshake), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.Fake().KeepControl()
		response := request.ResponseKind().(*kmsg.SASLHandshakeResponse)
		if request.(*kmsg.SASLHandshakeRequest).Mechanism != "AWS_MSK_IAM" {
			response.ErrorCode = kerr.UnsupportedSaslMechanism.Code
		}
		return response, nil, true
	})
	cluster.Fake().ControlKey(int16(kmsg.SASLAuthenticate), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.Fake().KeepControl()
		response := request.ResponseKind().(*kmsg.SASLAuthenticateResponse)
		response.SASLAuthBytes = []byte(`{"version":"2020_10_22","request-id":"1"}`)
		var signed map[string]string
		err := json.Unmarshal(request.(*kmsg.SASLAuthenticateRequest).SASLAuthBytes, &signed)
		if denied.Load() || signed["host"] != "127.0.0.1" || !strings.HasPrefix(signed["x-amz-credential"], "AKIDEXAMPLE/") {
			response.ErrorCode, response.ErrorMessage = kerr.SaslAuthenticationFailed.Code, new("Access denied to "+signed["x-amz-security-token"])
		}
		return response, err, true
	})

	cfg := settings(cluster.Brokers)
	cfg.SASL.Mechanism = config.SASLAWS
	check(t, reach(t, open(t, cfg)))
	denied.Store(true)
	wantError(t, reach(t, open(t, cfg)), cluster.Brokers[0], `saying "Access denied to [redacted]"`, "kafka-cluster:Connect")
}
