package engine_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
	"sigmawatch/test/allocations"
)

func TestARecordInAnOpenWindowCostsNoAllocation(t *testing.T) {
	count := allocations.Count(func() func() {
		f := newFeed(windowed(config.OfSum, time.Hour, func(r *config.Rule) { r.Peers = true }))
		f.Interrupt()
		reading := record.Reading{Key: []byte("a"), Value: 1, Time: int64(monday)}
		return func() {
			for range 1000 {
				f.from.Offset++
				_, _, _ = f.Observe(&reading, f.from.Position(), &f.from, 0, nil)
			}
		}
	})
	if count != 0 {
		t.Errorf("%d allocations", count)
	}
}

// BenchmarkAMillionKeys gives each key four readings a minute. Then all but one stop, and that one sends ten a second.
func BenchmarkAMillionKeys(b *testing.B) {
	const keys, minutes, perMinute = 1_000_000, 3, 4
	names := make([][]byte, keys+record.Lookahead)
	for i := range names {
		names[i] = fmt.Appendf(nil, "acct-%07d", i%keys)
	}
	warm := func(r *config.Rule) { r.Warmup = 1 }
	for name, rule := range map[string]*engine.Rule{"plain": newRule(warm), "window": windowed(config.OfCount, time.Minute, warm)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				before, table := liveHeap(), engine.NewTable(rule)
				table.Interrupt()
				var from record.Origin
				var events []anomaly.Event
				send := func(key []byte, at time.Duration) {
					from.Offset++
					events, _, _ = table.Observe(&record.Reading{Key: key, Value: 1, Time: int64(monday + at)}, from.Position(), &from, int64(monday+at), events[:0])
				}
				var began time.Time
				for i := range minutes * perMinute * keys {
					if i == (minutes-1)*perMinute*keys {
						began = time.Now()
					}
					table.Expect(names[i%keys+record.Lookahead])
					send(names[i%keys], time.Duration(i)*time.Minute/(perMinute*keys))
				}
				b.ReportMetric(float64(time.Since(began))/(perMinute*keys), "ns/reading")
				b.ReportMetric(float64(liveHeap()-before)/keys, "B/key")

				var longest, total time.Duration
				for at := minutes * time.Minute; at < (minutes+2)*time.Minute+30*time.Second; at += 100 * time.Millisecond {
					began := time.Now()
					send(names[0], at)
					if longest = max(longest, time.Since(began)); at >= (minutes+1)*time.Minute+30*time.Second {
						total += time.Since(began)
					}
				}
				b.ReportMetric(total.Seconds()*1000, "ms/empty-minute")
				b.ReportMetric(longest.Seconds()*1000, "ms/longest-record")
				runtime.KeepAlive(names)
				table.Clear()
			}
		})
	}
}
