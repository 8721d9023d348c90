package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// WatchQuotas reports the throttle times that the Kafka client adds up, by kind of request.
func WatchQuotas(registry prometheus.Registerer, throttled func() map[string]time.Duration) {
	registry.MustRegister(quotas{throttled: throttled, desc: prometheus.NewDesc(prefix+"throttled_seconds_total",
		"Time for which a broker's quota held requests back.", []string{"request"}, nil)})
}

type quotas struct {
	desc      *prometheus.Desc
	throttled func() map[string]time.Duration
}

func (q quotas) Describe(to chan<- *prometheus.Desc) { to <- q.desc }

func (q quotas) Collect(to chan<- prometheus.Metric) {
	for request, total := range q.throttled() {
		to <- prometheus.MustNewConstMetric(q.desc, prometheus.CounterValue, total.Seconds(), request)
	}
}
