package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// WatchQuotas reports the throttle times that the Kafka client adds up, by kind of request.
func WatchQuotas(registry prometheus.Registerer, throttled func() map[string]time.Duration) {
	for request := range throttled() {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name:        prefix + "throttled_seconds_total",
			Help:        "Time for which a broker's quota held requests back.",
			ConstLabels: prometheus.Labels{"request": request},
		}, func() float64 { return throttled()[request].Seconds() }))
	}
}
