package login

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"sigmawatch/internal/config"
)

// password is PLAIN and SCRAM. It reads the password anew for each connection, so that a rotated one is picked up.
type password struct {
	name        string
	credentials config.Credentials
}

func (p password) Name() string { return strings.ToUpper(p.name) }

func (p password) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	secret, err := p.credentials.CurrentPassword()
	if err != nil {
		return nil, nil, fmt.Errorf("kafka.sasl.password_file: %w", err)
	}
	algorithm := scram.SHA512
	switch p.name {
	case config.SASLPlain:
		return plain.Mechanism{Username: p.credentials.Username, Password: secret}.Start(ctx)
	case config.SASLScram256:
		algorithm = scram.SHA256
	}
	current, err := scram.Mechanism(algorithm, p.credentials.Username, secret)
	if err != nil { // which quotes the password
		return nil, nil, errors.New("kafka.sasl: the username or password has a character that SCRAM forbids")
	}
	return current.Start(ctx)
}

func (password) Refused(string) string {
	return "SASL authentication failed: wrong kafka.sasl.username or password"
}
