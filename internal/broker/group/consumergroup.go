package group

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/broker/conn"
)

// consumerGroup is a kafka.ConsumerGroup that rejoins only when it is told to, can always be closed,
// and never creates a topic.
type consumerGroup struct {
	inner       *kafka.ConsumerGroup
	topics      []string
	coordinator string
	asked       atomic.Bool   // it has sent a JoinGroup
	held        chan struct{} // closed to let go of the generation; nil without one
	hangUp      context.CancelFunc
}

// openGroup starts to join.
func openGroup(c *conn.Cluster, coordinator string, topics []string, balancer kafka.GroupBalancer) (*consumerGroup, error) {
	life, hangUp := context.WithCancel(c.Open)
	g := &consumerGroup{topics: topics, coordinator: coordinator, hangUp: hangUp}
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		opened, err := c.DialFor(ctx, life, network, address)
		if err != nil {
			return nil, err
		}
		return &groupConnection{Conn: opened, asked: &g.asked}, nil
	}
	var err error
	g.inner, err = kafka.NewConsumerGroup(kafka.ConsumerGroupConfig{
		ID:             c.Config.Group,
		Brokers:        append([]string{coordinator}, c.Candidates()...),
		Dialer:         &kafka.Dialer{ClientID: conn.ClientID, DialFunc: dial, Timeout: conn.HandshakeTimeout, SASLMechanism: c.Mechanism},
		Topics:         topics,
		GroupBalancers: []kafka.GroupBalancer{balancer},
		Timeout:        conn.RequestTimeout,
		SessionTimeout: c.Config.SessionTimeout,
		// Time to hear of the rebalance, half a session to flush, and room to spare.
		RebalanceTimeout: c.Config.SessionTimeout + 5*time.Second,
		// As seldom as it allows, which is every 24 days: member.beat says why.
		HeartbeatInterval: (math.MaxInt32 - 1) * time.Millisecond,
	})
	if err != nil {
		hangUp()
		return nil, err
	}
	return g, nil
}

// next lets go of the last generation, and waits for a new one.
func (g *consumerGroup) next(ctx context.Context) (*kafka.Generation, error) {
	g.release()
	for {
		joined, err := g.inner.Next(ctx)
		if !errors.Is(err, kafka.RebalanceInProgress) { // after which it tries again under the same id
			return joined, conn.AtBroker(g.coordinator, conn.ExplainSASL(conn.ExplainCode(err)))
		}
	}
}

// hold keeps the generation until next or close, and calls end if kafka-go wants it over sooner.
func (g *consumerGroup) hold(joined *kafka.Generation, end func()) {
	held := make(chan struct{})
	g.held = held
	joined.Start(func(ending context.Context) {
		select {
		case <-ending.Done():
			end()
			<-held
		case <-held:
		}
	})
}

func (g *consumerGroup) release() {
	if g.held != nil {
		close(g.held)
		g.held = nil
	}
}

// close cuts the connections after grace, since kafka-go's Close waits for any request in flight.
func (g *consumerGroup) close(grace time.Duration) {
	if grace == 0 {
		g.hangUp() // before the release, which would start a join
	}
	defer g.hangUp()
	defer time.AfterFunc(grace, g.hangUp).Stop()
	g.release()
	_ = g.inner.Close() // never fails
}

// groupConnection follows the requests of a ConsumerGroup. As the group's leader, that asks about
// every member's topics with auto-creation on, and would bring back one that has just been deleted.
type groupConnection struct {
	net.Conn
	asked   *atomic.Bool
	left    int  // bytes of the current request
	creates bool // its last byte is Metadata's allow_auto_topic_creation
}

func (c *groupConnection) Write(b []byte) (int, error) {
	if c.left == 0 && len(b) >= 8 {
		key, version := kmsg.Key(binary.BigEndian.Uint16(b[4:])), binary.BigEndian.Uint16(b[6:])
		c.left, c.creates = 4+int(binary.BigEndian.Uint32(b)), key == kmsg.Metadata && version == 6
		if key == kmsg.JoinGroup {
			c.asked.Store(true)
		}
	}
	if c.left = max(c.left-len(b), 0); c.left == 0 && c.creates {
		b, c.creates = append(slices.Clone(b[:len(b)-1]), 0), false
	}
	return c.Conn.Write(b)
}

// The Dialer's SASL handshake runs without deadlines. Every later request has one.
func (c *groupConnection) SetReadDeadline(t time.Time) error  { return c.SetDeadline(t) }
func (c *groupConnection) SetWriteDeadline(t time.Time) error { return c.SetDeadline(t) }
