package decode

import (
	"errors"
	"math"
	"strings"
	"testing"
	"unicode"

	"sigmawatch/internal/record"
)

func TestJSONAllocatesNothing(t *testing.T) {
	for _, e := range []example{
		{rule: "key: sensor_id, time: ts", value: benchRFC3339},
		{rule: "key: sensor_id, time: ts", value: benchEpoch},
		{rule: "time: t, time_zone: Europe/Paris", value: `{"value":"0.30000000000000004","t":"2025-06-15 15:06:40"}`},
		{rule: "each: a, key: [$.id, 'n', '@header.h'], time: t, where: {'n': 2}", value: `{"id":"\u00e9","a":[{"n":1},{"n":2.0,"value":1e3,"t":1750000000.5}]}`},
		{rule: "value: f", value: envelope(centsSchema, `{"f":"BNI="}`)},
		{rule: "value: d.x", value: `{"d":"{\"x\":1}"}`},
		{rule: "format: number", value: "21.5"},
	} {
		decoder, rec, ctx := newDecoder(t, e.rule, nil), keyed(`{"schema":null,"payload":"k"}`, e.value, "h", "x"), t.Context()
		allocations := testing.AllocsPerRun(100, func() {
			if readings, err := decoder.Decode(ctx, rec); len(readings) != 1 || err != nil {
				t.Fatalf("{%s}: %s", e.rule, render(readings, err))
			}
		})
		if allocations > 0 {
			t.Errorf("{%s}: %v allocations a record", e.rule, allocations)
		}
	}
}

// FuzzDecode sends any key and value through rules of every format.
func FuzzDecode(f *testing.F) {
	client := serveSchemas(f, stored{text: schemaText("meter.avsc"), references: map[string]int{"plant.Site": 2}}, stored{text: schemaText("site.avsc")})
	var decoders []*Decoder
	for _, rule := range []string{
		"value: f, time: t", "each: f.*.a, key: [$.id, '@key.id', '0'], where: {b: [1, null]}, decimal: base64, against: x.y", "format: number",
		"format: influx", "format: influx, key: [name, h], where: {h: a}", "format: senml", "format: senml, value: s, key: [bn, u]",
		meterFile + ", message: Meter, each: samples, key: $.extra.path.0, value: amps, time: at", avroFile(f, schemaText("site.avsc")) + ", value: floor",
	} {
		decoders = append(decoders, newDecoder(f, rule, nil))
	}
	withRegistry := newDecoder(f, "format: avro, key: [price, uuid], value: total, time: day", client)
	for _, value := range []string{
		envelope(centsSchema, `{"f":"BNI=","t":1750000000}`), `{"id":1.0,"f":[{"a":[{"0":"z","value":{"scale":1,"value":"AQ=="},"x":"{\"y\":2}"}]}]}`,
		"-1.5e3", `m,h=a\ b,c=d value=1i,s="x",b=t 1750000000` + "\nm value=2", `[{"bn":"a","bt":1e9,"bv":1,"n":"b","t":1,"v":2},{"s":1,"u":"V"}]`,
		encoded("proto-meter"), encoded("avro-meter"), "\x02a\x04",
	} {
		f.Add([]byte(`{"schema":null,"payload":{"id":[1,"a"]}}`), []byte(value))
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		for _, decoder := range decoders {
			checkOutcome(t, decoder, &record.Record{Key: key, Value: value})
		}
		checkOutcome(t, withRegistry, keyed("k", prefix(1)+string(value)))
	})
}

func checkOutcome(t *testing.T, decoder *Decoder, rec *record.Record) {
	t.Helper()
	readings, err := decoder.Decode(t.Context(), rec)
	rejection, rejected := errors.AsType[*record.Rejection](err)
	if err != nil && (!rejected || strings.ContainsFunc(rejection.Detail, unicode.IsControl) || len(rejection.Detail) > 2048) {
		t.Fatalf("not a short, printable rejection: %q", err)
	}
	for _, r := range readings {
		if len(r.Key) == 0 || len(r.Key) > record.MaxKeyBytes || math.IsNaN(r.Value-r.Value) || math.IsNaN(r.Against-r.Against) {
			t.Fatalf("not a usable reading: %+v", r)
		}
	}
	if got, fresh := render(readings, err), render(decoder.rule.NewDecoder().Decode(t.Context(), rec)); got != fresh {
		t.Fatalf("a used decoder gives %s, and a new one %s", got, fresh)
	}
}
