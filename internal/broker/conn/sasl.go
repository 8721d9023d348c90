package conn

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"sigmawatch/internal/config"
)

const wrongCredentials = "SASL authentication failed: wrong kafka.sasl.username or password"

// mechanism reads the password anew for each connection, so that a rotated one is picked up.
type mechanism struct {
	credentials config.Credentials
	name        string
	scram       scram.Algorithm // nil for PLAIN
}

func newMechanism(cfg config.SASL) (sasl.Mechanism, error) {
	m := mechanism{credentials: cfg.Credentials, name: strings.ToUpper(cfg.Mechanism)}
	switch strings.ToLower(cfg.Mechanism) {
	case "":
		return nil, nil
	case config.SASLPlain:
	case config.SASLScram256:
		m.scram = scram.SHA256
	case config.SASLScram512:
		m.scram = scram.SHA512
	default:
		return nil, fmt.Errorf("kafka.sasl.mechanism %q is unknown", cfg.Mechanism)
	}
	return m, nil
}

func (m mechanism) Name() string { return m.name }

func (m mechanism) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	password, err := m.credentials.CurrentPassword()
	if err != nil {
		return nil, nil, fmt.Errorf("kafka.sasl.password_file: %w", err)
	}
	if m.scram == nil {
		return plain.Mechanism{Username: m.credentials.Username, Password: password}.Start(ctx)
	}
	current, err := scram.Mechanism(m.scram, m.credentials.Username, password)
	if err != nil { // which quotes the password
		return nil, nil, errors.New("kafka.sasl: the username or password has a character that SCRAM forbids")
	}
	return current.Start(ctx)
}

// ExplainSASL words the errors of the Transport's SASL handshake, and passes any other through.
func ExplainSASL(err error) error {
	switch {
	case errors.Is(err, kafka.SASLAuthenticationFailed):
		return Explain(kafka.SASLAuthenticationFailed, wrongCredentials)
	case errors.Is(err, kafka.UnsupportedSASLMechanism):
		return Explain(kafka.UnsupportedSASLMechanism, "this port does not offer this kafka.sasl.mechanism")
	case errors.Is(err, kafka.IllegalSASLState):
		return Explain(kafka.IllegalSASLState, "kafka.sasl is set, but this port does not use SASL")
	}
	return err
}
