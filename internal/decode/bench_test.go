package decode

import (
	"encoding/json"
	"testing"
)

const (
	benchRFC3339 = `{"sensor_id":"pump-000417","site":"north","value":71.25,"ts":"2026-03-14T09:26:53.589Z"}`
	benchEpoch   = `{"sensor_id":"pump-000417","site":"north","unit":"celsius","value":71.25,"ts":1773480413589}`
)

func BenchmarkDecode(b *testing.B) {
	const fields, body = "key: sensor_id, time: ts", "\x16pump-000417\x00\x00\x00\x00\x00\xd0\x51\x40"
	for _, tc := range []struct{ name, rule, value string }{
		{"JSON/rfc3339", fields, benchRFC3339},
		{"JSON/epoch", fields, benchEpoch},
		{"JSON/labels", fields + ", labels: {site: site}", benchEpoch},
		{"JSON/where", fields + ", where: {site: north}", benchEpoch},
		{"JSON/filter", fields + ", filter: 'value != -127 && value != 85'", benchEpoch},
		{"JSON/compute", fields + ", compute: 'value * 1.8 + 32'", benchEpoch},
		{"JSON/values", fields + ", values: ['val*']", benchEpoch},
		{"Connect", "value: f", envelope(centsSchema, `{"f":"BNI="}`)},
		{"Number", "format: number", "71.25"},
		{"Influx", "format: influx", "pump,site=north,id=000417 value=71.25 1773480413589000000"},
		{"SenML", "format: senml", `[{"bn":"pump-000417:","bt":1773480413.589,"n":"temp","v":71.25}]`},
		{
			"Avro", fields + ", " + avroFile(b, `{"type":"record","name":"R","fields":[
				{"name":"sensor_id","type":"string"},{"name":"value","type":"double"},{"name":"ts","type":"long"}]}`),
			prefix(1) + body + avroLongs(1773480413589),
		},
		{
			"Protobuf", fields + ", " + protoFile(b, `syntax = "proto3"; message R { string sensor_id = 1; double value = 2; int64 ts = 3; }`),
			delimited(1, body[1:12]) + "\x11" + body[12:] + "\x18\x95\x93\xae\xdd\xce\x33",
		},
	} {
		b.Run(tc.name, func(b *testing.B) {
			decoder, rec, ctx := newDecoder(b, tc.rule, nil), keyed("k", tc.value), b.Context()
			b.ReportAllocs()
			for b.Loop() {
				if readings, err := decoder.Decode(ctx, rec); len(readings) != 1 {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkEncodingJSON is the yardstick for BenchmarkDecode/JSON/epoch.
func BenchmarkEncodingJSON(b *testing.B) {
	value := []byte(benchEpoch)
	b.ReportAllocs()
	for b.Loop() {
		var reading struct {
			Key   string  `json:"sensor_id"`
			Value float64 `json:"value"`
			Time  int64   `json:"ts"`
		}
		if err := json.Unmarshal(value, &reading); err != nil {
			b.Fatal(err)
		}
	}
}
