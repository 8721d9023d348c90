package decode

import (
	"testing"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

func BenchmarkJSON(b *testing.B) {
	rule := config.DefaultRule()
	rule.Key, rule.Time = []string{"sensor_id"}, "ts"
	for _, text := range []string{
		`{"sensor_id":"pump-000417","site":"north","value":71.25,"ts":"2026-03-14T09:26:53.589Z"}`,
		`{"sensor_id":"pump-000417","site":"north","unit":"celsius","value":71.25,"ts":1773480413589}`,
	} {
		r, _ := Compile(&rule, nil)
		d := r.NewDecoder()
		rec := &record.Record{Value: []byte(text)}
		b.Log(d.Decode(b.Context(), rec))
		b.Run("", func(b *testing.B) {
			ctx := b.Context()
			for b.Loop() {
				_, _ = d.Decode(ctx, rec)
			}
		})
	}
}
