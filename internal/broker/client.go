// Package broker is the daemon's side of the Kafka protocol: reading partitions, publishing, and
// membership of the group.
//
// kafka-go joins the group, and pools and authenticates the connections. Where its own version of a
// request falls short, a comment says how, and the request is a raw exchange of kmsg's wire types.
package broker

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/segmentio/kafka-go/sasl"

	"sigmawatch/internal/config"
)

// Client talks to one cluster on behalf of one group. It is safe for concurrent use.
type Client struct {
	cfg       config.Kafka
	log       *slog.Logger
	mechanism sasl.Mechanism // nil without SASL

	open    context.Context // ends with Close
	shut    context.CancelFunc
	workers sync.WaitGroup

	buffers buffers
	codecs  codecs
	fetcher fetcher

	mu           sync.Mutex
	nodes        map[string]*node // by address
	brokers      []string         // the addresses that the cluster last advertised
	informant    string           // the address that last answered a metadata request
	layouts      map[string]*cachedLayout
	coordinators map[coordinator]string
	refusals     map[string]refusal // by topic
}

// New returns a client that connects when it is first used.
func New(cfg config.Kafka, log *slog.Logger) (*Client, error) {
	if len(cfg.Brokers) == 0 {
		return nil, errors.New("kafka.brokers is empty")
	}
	mechanism, err := newMechanism(cfg.SASL)
	if err != nil {
		return nil, err
	}
	c := &Client{
		cfg:          cfg,
		log:          log,
		mechanism:    mechanism,
		nodes:        map[string]*node{},
		layouts:      map[string]*cachedLayout{},
		coordinators: map[coordinator]string{},
		refusals:     map[string]refusal{},
	}
	c.open, c.shut = context.WithCancel(context.Background())
	c.fetcher = fetcher{client: c, pollers: map[string]*poller{}}
	return c, nil
}

// Close ends every call in progress and closes the connections. It does not leave the group: let
// RunGroup return first.
func (c *Client) Close() {
	c.mu.Lock()
	c.shut()
	c.mu.Unlock()
	c.workers.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range c.nodes {
		n.reset()
	}
}

// spawn runs work in a goroutine that Close waits for. It refuses once the client is closed.
func (c *Client) spawn(work func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open.Err() != nil {
		return false
	}
	c.workers.Go(work)
	return true
}

// whileOpen returns a context that also ends with Close.
func (c *Client) whileOpen(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.open, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
