package broker

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

// Topic is what the cluster says about a topic.
type Topic struct {
	ID         string // as Kafka's tools print it; empty if the broker has no topic ids
	Partitions int32
	Err        error // ErrUnknownTopic, a missing ACL, ...
}

// Topics asks the cluster afresh, and returns an entry for each name. It never creates a topic.
func (c *Client) Topics(ctx context.Context, names []string) (map[string]Topic, error) {
	layouts, err := c.describe(ctx, names, plainly)
	if err != nil {
		return nil, err
	}
	topics := make(map[string]Topic, len(layouts))
	for name, l := range layouts {
		topics[name] = Topic{ID: l.id.String(), Partitions: int32(len(l.leaders)), Err: l.err}
	}
	return topics, nil
}

// topicID is zero on a broker without topic ids.
type topicID [16]byte

func (id topicID) String() string {
	if id == (topicID{}) {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString(id[:])
}

// layout says where a topic's partitions are led.
type layout struct {
	id      topicID
	leaders []leader // by partition
	err     error
}

type leader struct {
	address string // empty while there is none
	epoch   int32
}

func (l layout) leaderOf(p record.Partition) (leader, error) {
	switch {
	case l.err != nil:
		return leader{}, l.err
	case p.Index < 0 || int(p.Index) >= len(l.leaders):
		return leader{}, fmt.Errorf("partition %s: %w", p, codeError(int16(kafka.UnknownTopicOrPartition)))
	case l.leaders[p.Index].address == "":
		return leader{}, fmt.Errorf("partition %s: %w", p, kafka.LeaderNotAvailable)
	}
	return l.leaders[p.Index], nil
}

// lookup is a way to ask about topics.
type lookup int

const (
	plainly    lookup = iota
	creating          // the broker may create those that are missing
	withRights        // the answer says what the ACLs allow
)

// describe returns a fresh layout for each name.
func (c *Client) describe(ctx context.Context, names []string, how lookup) (map[string]layout, error) {
	response, address, err := c.metadata(ctx, names, how)
	if err != nil {
		return nil, err
	}
	layouts := make(map[string]layout, len(names))
	for _, name := range names {
		l := layoutIn(response, name)
		if l.err != nil {
			l.err = atBroker(address, fmt.Errorf("topic %s: %w", name, l.err))
		}
		layouts[name] = l
	}
	return layouts, nil
}

func layoutIn(response *kmsg.MetadataResponse, name string) layout {
	i := slices.IndexFunc(response.Topics, func(t kmsg.MetadataResponseTopic) bool { return t.Topic != nil && *t.Topic == name })
	if i < 0 {
		return layout{err: errUnanswered}
	}
	topic := &response.Topics[i]
	if err := codeError(topic.ErrorCode); err != nil {
		return layout{err: err}
	}
	if len(topic.Partitions) == 0 {
		return layout{err: kafka.LeaderNotAvailable}
	}
	l := layout{id: topic.TopicID, leaders: make([]leader, len(topic.Partitions))}
	for _, p := range topic.Partitions {
		if p.Partition >= 0 && int(p.Partition) < len(l.leaders) {
			l.leaders[p.Partition] = leader{address: addressOf(response, p.Leader), epoch: p.LeaderEpoch}
		}
	}
	return l
}

func addressOf(response *kmsg.MetadataResponse, id int32) string {
	for _, b := range response.Brokers {
		if b.NodeID == id {
			return hostPort(b.Host, b.Port)
		}
	}
	return ""
}

func hostPort(host string, port int32) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }

// metadata also returns the address of the broker that answered.
// Raw: Client.Metadata has no topic ids, leader epochs or authorised operations.
func (c *Client) metadata(ctx context.Context, names []string, how lookup) (*kmsg.MetadataResponse, string, error) {
	request := kmsg.NewPtrMetadataRequest()
	request.AllowAutoTopicCreation, request.IncludeTopicAuthorizedOperations = how == creating, how == withRights
	request.Topics = []kmsg.MetadataRequestTopic{} // nil would ask for all
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	response, address, err := anyBroker(ctx, c, func(n *node) (*kmsg.MetadataResponse, error) {
		return call[*kmsg.MetadataResponse](ctx, n, request)
	})
	if err == nil {
		c.learnBrokers(response.Brokers)
	}
	return response, address, err
}

// learnBrokers remembers whom else to ask, and lets go of brokers that have left the cluster.
func (c *Client) learnBrokers(brokers []kmsg.MetadataResponseBroker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.brokers = c.brokers[:0]
	for _, b := range brokers {
		c.brokers = append(c.brokers, hostPort(b.Host, b.Port))
	}
	for address, n := range c.nodes {
		if address != c.informant && !slices.Contains(c.brokers, address) {
			n.reset()
		}
	}
}

// anyBroker tries one broker after another until one answers, and returns its address too.
func anyBroker[R any](ctx context.Context, c *Client, send func(*node) (R, error)) (response R, address string, err error) {
	var failures error
	candidates := c.candidates()
	for i, address := range candidates {
		if response, err = send(c.node(address)); err == nil {
			c.prefer(address)
			return response, address, nil
		}
		if failures == nil {
			failures = err
		} else {
			failures = fmt.Errorf("%w; %w", failures, err)
		}
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			// A silent broker must not use up the time of every later call too.
			c.prefer(candidates[(i+1)%len(candidates)])
		}
		if ctx.Err() != nil || errors.Is(err, errClosed) {
			break
		}
	}
	return response, "", failures
}

func (c *Client) prefer(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.informant = address
}

// candidates lists the configured and the advertised brokers, starting at the one that last answered.
func (c *Client) candidates() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []string
	for _, address := range slices.Concat(c.cfg.Brokers, c.brokers) {
		if !slices.Contains(all, address) {
			all = append(all, address)
		}
	}
	first := max(slices.Index(all, c.informant), 0)
	return slices.Concat(all[first:], all[:first])
}

// cachedLayout lets the many partitions of a topic share one look-up, also a failed one.
type cachedLayout struct {
	turn chan struct{} // held while the fields below are read or renewed
	asOf time.Time
	layout
}

// layoutSince returns a layout that was asked for after since. Any failure is in its err.
func (c *Client) layoutSince(ctx context.Context, topic string, since time.Time, how lookup) layout {
	arrived := time.Now()
	c.mu.Lock()
	cached := c.layouts[topic]
	if cached == nil {
		cached = &cachedLayout{turn: make(chan struct{}, 1)}
		c.layouts[topic] = cached
	}
	c.mu.Unlock()

	select {
	case cached.turn <- struct{}{}:
		defer func() { <-cached.turn }()
	case <-ctx.Done():
		return layout{err: ctx.Err()}
	}
	if cached.asOf.After(since) && (cached.err == nil || cached.asOf.After(arrived)) {
		return cached.layout
	}
	asked := time.Now()
	layouts, err := c.describe(ctx, []string{topic}, how)
	switch {
	case err == nil:
		cached.layout, cached.asOf = layouts[topic], asked
	case ctx.Err() == nil: // those who queued meanwhile need not each wait for the same timeout
		cached.layout, cached.asOf = layout{err: err}, time.Now()
	default:
		return layout{err: err}
	}
	return cached.layout
}
