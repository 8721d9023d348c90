package engine_test

import (
	"fmt"
	"runtime"
	"testing"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/decode"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
	"sigmawatch/test/allocations"
)

func eachDetector(run func(detector string, rule *config.Rule)) {
	for _, detector := range []string{config.DetectorWelford, config.DetectorAdaptive} {
		rule := config.DefaultRule()
		rule.Detector, rule.Key, rule.Time = detector, []string{"sensor_id"}, "ts"
		run(detector, &rule)
	}
}

func TestAJSONRecordOfAKnownKeyCostsNoAllocation(t *testing.T) {
	eachDetector(func(detector string, rule *config.Rule) {
		format, err := decode.Compile(rule, nil)
		if err != nil {
			t.Fatal(err)
		}
		var records []record.Record
		for i := range 1000 {
			value := fmt.Appendf(nil, `{"sensor_id":"pump-%d","site":"north","value":%d.25,"ts":%d}`, i%2, 70+i%7, 1773480413589+i)
			records = append(records, record.Record{Value: value})
		}
		var table *engine.Table
		count := allocations.Count(func() func() {
			table = engine.NewTable(engine.NewRule(rule.Settings()))
			decoder, ctx := format.NewDecoder(), t.Context()
			var from record.Origin
			var events []anomaly.Event
			return func() { // all at once, or a rare allocation would be rounded away
				for i := range records {
					readings, _ := decoder.Decode(ctx, &records[i])
					table.Expect(readings[0].Key)
					from.Offset++
					events, _, _ = table.Observe(&readings[0], from.Position(), &from, 0, events)
				}
			}
		})
		if learned := table.Get("pump-1").N; count != 0 || learned != 1000 {
			t.Errorf("%s: %d allocations, and a key has learned %d readings", detector, count, learned)
		}
	})
}

func TestHeapPerKey(t *testing.T) {
	limits := map[string]int{config.DetectorWelford: 300, config.DetectorAdaptive: 1000}
	eachDetector(func(detector string, rule *config.Rule) {
		before, table := liveHeap(), engine.NewTable(engine.NewRule(rule.Settings()))
		for keys := 1; keys <= 32_000; keys++ {
			observe(table, fmt.Sprintf("pump-%07d", keys), 1, record.Position{Offset: int64(keys)}, 0)
			if keys < 16_000 || keys%2000 != 0 { // over a doubling, the index is found both full and nearly empty
				continue
			}
			if size := (liveHeap() - before) / keys; size > limits[detector] {
				t.Errorf("%s: %d bytes for each of %d keys, want at most %d", detector, size, keys, limits[detector])
			}
		}
		runtime.KeepAlive(table)
	})
}

func liveHeap() int {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}
