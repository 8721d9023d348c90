// Package alertmanager keeps Alertmanagers told of a replica's open episodes. docs/alerting.md is the manual.
//
// It does as Prometheus does: an alert is sent at once and then every minute, each time with an end a few
// minutes ahead. So a restart or a hand-over needs no memory beyond the checkpoint.
package alertmanager

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/backoff"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/record"
)

const (
	roundEvery   = time.Second
	resendEvery  = time.Minute
	lapseAfter   = 4 * resendEvery // and the session timeout, which the group may take to miss a dead replica
	batchAlerts  = 250             // in one request
	lastCallTime = 2 * time.Second // for what is unsent when the daemon stops

	// restPerEpisode spaces the looks at a storm, each of which takes a moment of the partitions' time.
	restPerEpisode = 100 * time.Microsecond
)

// Replica is the daemon in this process. Package consume documents the methods.
type Replica interface {
	OpenEpisodes(ctx context.Context, visit func(p record.Partition, open iter.Seq[anomaly.Event])) (unseen []record.Partition)
	Inspect(ctx context.Context, rule, key string, visit func(p record.Partition, s *anomaly.State))
}

// Options are what a Sender works with.
type Options struct {
	Config  *config.Config // validated
	Replica Replica
	Metrics *metrics.Alerting
	Log     *slog.Logger
}

// Sender feeds each Alertmanager apart, so that one that is away costs the others nothing.
type Sender struct {
	feeds    []*feed
	episodic map[string]bool // by rule
}

// New returns a sender that does nothing if no URL is configured. It does not connect.
func New(options Options) (*Sender, error) {
	clients, err := NewClients(options.Config)
	if err != nil {
		return nil, err
	}
	if len(clients) == 0 {
		return new(Sender), nil
	}
	s := &Sender{episodic: map[string]bool{}}
	var rules []*engine.Rule
	units := map[string]string{}
	for i := range options.Config.Rules {
		rule := &options.Config.Rules[i]
		units[rule.Name] = unitOf(rule)
		s.episodic[rule.Name], rules = rule.Episodes, append(rules, engine.NewRule(rule.Settings()))
	}
	for _, client := range clients {
		options.Metrics.Up.WithLabelValues(client.URL)
		options.Metrics.Sent.WithLabelValues(client.URL)
		options.Metrics.Errors.WithLabelValues(client.URL)
		s.feeds = append(s.feeds, &feed{
			Options: options, client: client, rules: rules, tidy: true,
			ledger: newLedger(lapseAfter+options.Config.Kafka.SessionTimeout, units),
		})
	}
	return s, nil
}

// Record takes an event once it is published. It waits for no server, and is safe for concurrent use.
func (s *Sender) Record(event *anomaly.Event) {
	for _, f := range s.feeds {
		if event.Type == anomaly.TypeResolved {
			f.ledger.resolve(event)
		} else {
			f.ledger.announce(event, event.Type == anomaly.TypeAnomaly && !s.episodic[event.Rule])
		}
	}
}

// Run sends until ctx ends. It ends no alert then: the episodes go on, and their next owner takes them up.
// page is where alerts link to, or empty.
func (s *Sender) Run(ctx context.Context, page string) {
	var running sync.WaitGroup
	for _, f := range s.feeds {
		f.ledger.page = page
		running.Go(func() { f.run(ctx) })
	}
	running.Wait()
}

// feed is one Alertmanager's goroutine.
type feed struct {
	Options
	client *Client
	ledger *ledger
	rules  []*engine.Rule
	tidy   bool // no partition has come since the leftovers were ended

	lookAt, askAt, pingAt, tidyAt, complainAt time.Time          // when each is next due
	storms                                    []storm            // as of the last round
	partitions, unseen                        []record.Partition // as of the last look
}

func (f *feed) run(ctx context.Context) {
	pause := backoff.Pause{First: roundEvery, Limit: 10 * time.Second}
	for ctx.Err() == nil {
		f.look(ctx)
		f.askForHold(ctx)
		wait := roundEvery
		switch err := f.send(ctx); {
		case err == nil:
			pause.Reset()
			f.endLeftovers(ctx)
		case ctx.Err() == nil:
			f.failed(err)
			wait = pause.Next()
		}
		_ = backoff.Sleep(ctx, wait)
	}
	lastCall, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastCallTime)
	defer cancel()
	_ = f.send(lastCall)
}

// look brings the ledger up to date with the open episodes. Events alone would miss those that were
// restored, and those that have grown worse without one.
func (f *feed) look(ctx context.Context) {
	if time.Now().Before(f.lookAt) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, roundEvery)
	defer cancel()
	f.ledger.beginLook()
	before, owned := f.partitions, slices.Concat(f.partitions, f.unseen)
	f.partitions = nil
	f.unseen = f.Replica.OpenEpisodes(ctx, func(p record.Partition, open iter.Seq[anomaly.Event]) {
		if f.partitions = append(f.partitions, p); !slices.Contains(before, p) {
			f.tidy, f.tidyAt = false, time.Time{}
		}
		for episode := range open {
			f.ledger.see(p, &episode)
		}
	})
	for _, p := range owned {
		if !slices.Contains(f.partitions, p) && !slices.Contains(f.unseen, p) {
			f.ledger.release(p)
		}
	}
	seen, storms := f.ledger.endLook(f.unseen)
	f.lookAt = time.Now().Add(min(time.Duration(seen)*restPerEpisode, resendEvery))
	f.reportStorms(storms)
}

func (f *feed) reportStorms(storms []storm) {
	for _, s := range storms {
		f.Metrics.LeftOut.WithLabelValues(f.client.URL, s.rule, s.severity).Set(float64(s.leftOut()))
		if !slices.ContainsFunc(f.storms, s.sameClass) {
			f.Log.Warn("too many alerts; the rest are left out of Alertmanager, and are in the output topic",
				"url", f.client.URL, "rule", s.rule, "severity", s.severity, "limit", maxAlerts, "left_out", s.leftOut())
		}
	}
	for _, s := range f.storms {
		if !slices.ContainsFunc(storms, s.sameClass) {
			f.Metrics.LeftOut.WithLabelValues(f.client.URL, s.rule, s.severity).Set(0)
		}
	}
	f.storms = storms
}

// askForHold keeps the last answer while there is none: a proxy may let only alerts through.
func (f *feed) askForHold(ctx context.Context) {
	if time.Now().Before(f.askAt) {
		return
	}
	if hold, err := f.client.Hold(ctx); err == nil {
		f.ledger.hold = hold
	}
	f.askAt = time.Now().Add(resendEvery)
}

// send posts all that is due. With nothing to say it posts that, so that an outage shows before it matters.
func (f *feed) send(ctx context.Context) error {
	due := f.ledger.due()
	if len(due) == 0 && time.Now().Before(f.pingAt) {
		return nil
	}
	for first := true; first || len(due) > 0; first = false {
		batch := due[:min(len(due), batchAlerts)]
		alerts := make([]alert, len(batch))
		for i := range batch {
			alerts[i] = batch[i].alert
		}
		if err := f.post(ctx, alerts); err != nil {
			return err
		}
		f.ledger.delivered(batch)
		due = due[len(batch):]
	}
	f.Metrics.Up.WithLabelValues(f.client.URL).Set(1)
	f.pingAt = time.Now().Add(resendEvery)
	return nil
}

func (f *feed) post(ctx context.Context, alerts []alert) error {
	err := f.client.post(ctx, alerts)
	if err == nil {
		f.Metrics.Sent.WithLabelValues(f.client.URL).Add(float64(len(alerts)))
	}
	return err
}

func (f *feed) failed(err error) {
	f.Metrics.Up.WithLabelValues(f.client.URL).Set(0)
	f.Metrics.Errors.WithLabelValues(f.client.URL).Inc()
	f.askAt, f.pingAt = time.Time{}, time.Time{}
	f.ledger.doubt()
	if time.Now().After(f.complainAt) {
		f.complainAt = time.Now().Add(resendEvery)
		f.Log.Error("cannot send alerts; detection goes on, and they will be sent when Alertmanager is back", "error", err)
	}
}
