package daemon

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/goleak"

	"sigmawatch/internal/config"
	"sigmawatch/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The check is TestMain's: a replica with all its real clients has been at work, and has stopped.
func TestRunLeavesNoGoroutine(t *testing.T) {
	for _, delivery := range []string{config.AtLeastOnce, config.ExactlyOnce} {
		t.Run(delivery, func(t *testing.T) {
			cfg := onEmbeddedServers(t, "1", "2", "1", "2", "50")
			cfg.Output.Delivery = delivery
			ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
			defer stop()
			address, ended := make(chan string, 1), make(chan error, 1)
			go func() {
				defer close(address)
				ended <- Run(ctx, &cfg, Options{Log: slog.New(slog.NewTextHandler(t.Output(), nil)), OnListen: func(a string) { address <- a }})
			}()

			published := false
			for at := <-address; !published && len(ended) == 0; time.Sleep(25 * time.Millisecond) {
				published = strings.Contains(scrape(at), `sigmawatch_events_total{rule="r",type="anomaly"} 1`)
			}
			stop()

			if err := <-ended; err != nil || !published {
				t.Errorf("the replica ended with %v; the event was published: %v", err, published)
			}
		})
	}
}

// onEmbeddedServers returns the config of a rule whose topic holds these values of one key.
func onEmbeddedServers(t *testing.T, values ...string) config.Config {
	t.Helper()
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{})
	must(t, err)
	t.Cleanup(kafka.Close)
	redis, err := testenv.StartRedis(testenv.RedisOptions{})
	must(t, err)
	t.Cleanup(redis.Close)

	cfg, rule := config.Default(), config.DefaultRule()
	rule.Name, rule.Topic, rule.Detector, rule.Warmup = "r", "in", config.DetectorWelford, 3
	cfg.Rules, cfg.Kafka.Brokers, cfg.Redis.URL = []config.Rule{rule}, kafka.Brokers, config.Secret(redis.URL())
	cfg.HTTP.Listen, cfg.HTTP.UI = "127.0.0.1:0", true

	client, err := kafka.Client()
	must(t, err)
	defer client.Close()
	_, err = kadm.NewClient(client).CreateTopics(t.Context(), 2, 1, nil, rule.Topic, cfg.Output.Topic)
	must(t, err)
	for _, value := range values {
		must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: rule.Topic, Key: []byte("a"), Value: []byte(`{"value":` + value + `}`)}).FirstErr())
	}
	return cfg
}

// scrape returns the metrics, or nothing.
func scrape(address string) string {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + address + "/metrics")
	if err != nil {
		return ""
	}
	defer func() { _ = response.Body.Close() }()
	page, _ := io.ReadAll(response.Body)
	return string(page)
}
