// Package consume is the daemon's part in its consumer group. protocol.go has what the owner of a
// partition does, top to bottom; docs/architecture.md says why.
package consume

import (
	"context"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/broker"
	"sigmawatch/internal/config"
	"sigmawatch/internal/decode/registry"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

// Options are what a Daemon works with.
type Options struct {
	Config  *config.Config // validated
	Kafka   Kafka
	Redis   Redis
	Schemas *registry.Client // nil without a registry
	Metrics *metrics.Metrics
	Log     *slog.Logger
}

// Daemon is one replica.
type Daemon struct {
	// OnEvent, if it is set before Run, sees each event once it is published, from any goroutine.
	OnEvent func(anomaly.Event)

	reporter
	cfg   *config.Config
	kafka Kafka
	redis Redis

	rules   []*rule
	sources map[string]*source // by topic

	gates    gates
	stepKeys int64 // the constant, unless a test wants smaller steps

	beginning chan struct{} // a lock that can be given up on; it guards begun
	begun     bool          // the group is known not to be new

	mu         sync.Mutex
	partitions map[record.Partition]*partition // those in memory
	member     bool                            // it is in the group, and waits for no partition
	wasMissing map[string]bool                 // topics that did not exist at some time since Run began
}

// New prepares the rules. It does not talk to a server.
func New(options Options) (*Daemon, error) {
	atOnce := max(4, runtime.GOMAXPROCS(0))
	d := &Daemon{
		cfg: options.Config, kafka: options.Kafka, redis: options.Redis,
		reporter:   reporter{log: options.Log, metrics: options.Metrics, limit: &logLimit{kinds: map[string]*lineCount{}}},
		sources:    map[string]*source{},
		gates:      gates{loading: make(chan struct{}, atOnce), resuming: make(chan struct{}, atOnce)},
		stepKeys:   stepKeys,
		beginning:  make(chan struct{}, 1),
		partitions: map[record.Partition]*partition{},
		wasMissing: map[string]bool{},
	}
	for i := range d.cfg.Rules {
		if err := d.addRule(&d.cfg.Rules[i], options.Schemas); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// Run consumes until ctx ends, then flushes and leaves the group. It waits out whatever time can mend,
// so an error is one that needs a person: state that cannot be used, or a broker without transactions.
func (d *Daemon) Run(ctx context.Context) error {
	if err := d.preflight(ctx); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var failure error
	d.kafka.RunGroup(ctx, broker.GroupOptions{
		Topics: d.topicNames(), SessionTimeout: d.cfg.Kafka.SessionTimeout, Log: d.log,
		OnTopics: func(topics map[string]broker.Topic) { d.noteTopics(ctx, topics) },
		OnError:  func(err error) { d.failed(metrics.Group, err) },
	}, func(life context.Context, member *broker.Member) {
		if err := d.serve(ctx, life, member); err != nil {
			failure = err
			stop()
		}
	})
	return failure
}

func (d *Daemon) topicNames() []string { return slices.Sorted(maps.Keys(d.sources)) }
