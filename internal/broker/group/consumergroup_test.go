package group

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/brokertest"
	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// The long names make kafka-go write its request in several pieces.
func TestGroupLeaderCreatesNoTopic(t *testing.T) {
	t.Parallel()
	_, c := brokertest.Fake(t, kfake.AllowAutoTopicCreation())
	names := []string{brokertest.NewTopic(t, c, 1)[0].Topic}
	for range 20 {
		names = append(names, brokertest.Unique(strings.Repeat("deleted", 33)))
	}
	stale := map[string]conn.Topic{}
	for _, name := range names {
		stale[name] = conn.Topic{Partitions: 1}
	}
	m := &member{cluster: c}
	defer m.leave(t.Context())
	g, err := m.join(brokertest.Bounded(t), stale)
	brokertest.Check(t, err)
	if !slices.Contains(g.Assigned, record.Partition{Topic: names[0]}) {
		t.Errorf("the topic that exists is not in %v", g.Assigned)
	}
	brokertest.NewTopic(t, c, 1) // which queues behind any creation that the join set off
	topics, err := c.Topics(brokertest.Bounded(t), names[1:])
	brokertest.Check(t, err)
	for name, topic := range topics {
		if !errors.Is(topic.Err, conn.ErrUnknownTopic) {
			t.Errorf("%s: %+v", name, topic)
		}
	}
}

func TestGroupHandshakeHasADeadline(t *testing.T) {
	t.Parallel()
	cluster, _ := brokertest.Fake(t)
	cfg := brokertest.Settings(cluster.ListenAddrs())
	cfg.SASL = config.SASL{Mechanism: config.SASLPlain, Credentials: config.Credentials{Username: "ada", Password: "secret"}}
	cluster.ControlKey(int16(kmsg.SASLHandshake), func(kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		return nil, nil, true
	})
	g, err := openGroup(brokertest.Open(t, cfg), cfg.Brokers[0], []string{"in"}, new(balancer))
	brokertest.Check(t, err)
	defer g.close(0)
	_, err = g.next(brokertest.Bounded(t))
	if err == nil || !strings.Contains(err.Error(), "SASL handshake") || !strings.Contains(err.Error(), "timeout") {
		t.Errorf("got %v", err)
	}
}
