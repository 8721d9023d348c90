// Package daemon wires one replica together, for `run` and for `demo`.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/consume"
	"sigmawatch/internal/decode/registry"
	"sigmawatch/internal/metrics"
	"sigmawatch/internal/web"
)

// Options are what a replica has besides its configuration.
type Options struct {
	Log      *slog.Logger
	Version  string
	OnListen func(address string) // may be nil
}

// Run is a replica until ctx ends. cfg has been validated.
func Run(ctx context.Context, cfg *config.Config, options Options) error {
	log := options.Log
	kafka, err := broker.New(cfg.Kafka, log)
	if err != nil {
		return err
	}
	defer kafka.Close()
	store, err := checkpoint.Open(cfg.Redis, cfg.Kafka.Group)
	if err != nil {
		return err
	}
	defer store.Close()
	schemas, err := registry.New(cfg.SchemaRegistry)
	if err != nil {
		return err
	}

	gatherer := prometheus.NewRegistry()
	gatherer.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	replica, err := consume.New(consume.Options{
		Config: cfg, Kafka: consume.Cluster{Client: kafka}, Redis: store, Schemas: schemas, Metrics: metrics.New(gatherer), Log: log,
	})
	if err != nil {
		return err
	}
	metrics.Watch(gatherer, options.Version, replica.Status)
	metrics.WatchQuotas(gatherer, kafka.Throttled)
	site := web.New(web.Options{Config: cfg, Replica: replica, Store: store, Kafka: kafka, Metrics: gatherer, Log: log})
	replica.OnEvent = site.Record

	log.Info("starting", "version", options.Version, "brokers", cfg.Kafka.Brokers, "group", cfg.Kafka.Group,
		"redis", store.Address(), "rules", len(cfg.Rules), "delivery", cfg.Output.Delivery)
	stopServing, err := serve(ctx, cfg.HTTP.Listen, site, options)
	if err != nil {
		return err
	}
	defer stopServing()
	if err := replica.Run(ctx); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}

// serve answers until stop is called, so that the probes and metrics outlast the final flush.
func serve(ctx context.Context, address string, handler http.Handler, options Options) (stop func(), _ error) {
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(ctx), "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("http.listen: %w", err)
	}
	server := &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(options.Log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			options.Log.Error("the HTTP server has stopped", "error", err)
		}
	}()
	options.Log.Info("listening", "address", listener.Addr().String())
	if options.OnListen != nil {
		options.OnListen(listener.Addr().String())
	}
	return func() {
		_ = server.Close()
		<-done
	}, nil
}
