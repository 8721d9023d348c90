package decode

import "testing"

// envelope wraps a payload whose one described field is called f.
func envelope(schemaOfF, payload string) string {
	return `{"schema":{"type":"struct","fields":[{"field":"other","type":"string"},{"field":"f",` + schemaOfF + `}]},"payload":` + payload + `}`
}

const centsSchema = `"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}`

func TestConnectEnvelopes(t *testing.T) {
	plain := envelope(`"type":"double"`, `{"f":1.5,"schema":2,"payload":{"x":3}}`)
	expectAll(t, nil, []example{
		{"value: f", plain, "k=1.5"},
		{"value: payload.f", plain, "k=1.5"},
		{"value: $.f", plain, "k=1.5"},
		{"value: schema", plain, "k=2"},
		{"value: payload.x", plain, "k=3"},
		{"value: payload.payload.x", plain, "k=3"},
		{"value: g", plain, "!missing_field: …the fields are f, schema, payload.x"},
		{"value: f", `{"payload":{"f":1},"schema":null}`, "k=1"},
		{"value: f", `{"schema":null,"payload":null}`, ""},
		{"value: f", `{"schema":{"type":"string"},"payload":"{\"f\":4}"}`, "k=4"},
		{"", `{"schema":{"type":"double"},"payload":4}`, "k=4"},
		{"value: f", `{"schema":"v1","payload":{"f":1}}`, "!missing_field: …schema, payload.f"},
	})
}

func TestConnectDecimals(t *testing.T) {
	const variable = `"type":"struct","name":"io.debezium.data.VariableScaleDecimal"`
	expectAll(t, nil, []example{
		{"value: f", envelope(centsSchema, `{"f":"BNI="}`), "k=12.34"},
		{"value: payload.f, decimal: base64, scale: 5", envelope(centsSchema, `{"f":"+y4="}`), "k=-12.34"},
		{"value: f", envelope(centsSchema, `{"f":"1000"}`), "k=-26672.12"},
		{"value: f", envelope(centsSchema, `{"f":12.34}`), "k=12.34"},
		{"value: f", envelope(centsSchema, `{"f":"12.34"}`), "!bad_value: …"},
		{"value: f", envelope(centsSchema, `{"f":""}`), "!bad_value: …"},
		{"value: f", envelope(`"name":"org.apache.kafka.connect.data.Decimal"`, `{"f":"1000"}`), "!bad_value: …scale"},
		{"key: f", envelope(centsSchema, `{"f":"AQAAAAAAAAAAAA==","value":1}`), "47223664828696452136.96=1"},
		{"each: f", envelope(`"type":"array","items":{`+centsSchema+`}`, `{"f":["AQ==","Ag=="]}`), "k=0.01 k=0.02"},
		{"value: f.eur", envelope(`"type":"map","values":{`+centsSchema+`}`, `{"f":{"eur":"AQ=="}}`), "k=0.01"},
		{"value: f", envelope(variable, `{"f":{"scale":1,"value":"1000"}}`), "k=-266721.2"},

		{"decimal: base64, scale: 2", `{"value":"1000"}`, "k=-26672.12"},
		{"decimal: base64, scale: -2, against: value", `{"value":"AQ=="}`, "k=100~100"},
		{"decimal: base64, scale: 2", `{"value":5}`, "k=5"},
		{"decimal: base64", `{"value":"1.5"}`, "!bad_value: …check decimal and scale"},
		{"", `{"value":"1000"}`, "k=1000"},
		{"", `{"value":"BNI="}`, "!bad_value: …set decimal: base64 and its scale"},
		{"", `{"value":{"scale":3,"value":"BNI="}}`, "k=1.234"},
		{"", `{"value":{"scale":1,"value":"1000"}}`, "!bad_value: …set decimal: base64"},
		{"decimal: base64", `{"value":{"scale":1,"value":"1000"}}`, "k=-266721.2"},
	})
}

func TestConnectTimes(t *testing.T) {
	for name, want := range map[string]string{
		"org.apache.kafka.connect.data.Timestamp": "1970-01-01T00:00:20Z",
		"org.apache.kafka.connect.data.Date":      "2024-10-03T15:00:00Z",
		"io.debezium.time.Timestamp":              "1969-12-31T15:00:20Z",
		"io.debezium.time.MicroTimestamp":         "1969-12-31T15:00:00.02Z",
		"io.debezium.time.NanoTimestamp":          "1969-12-31T15:00:00.00002Z",
	} {
		expect(t, nil, "time: f, time_format: unix, time_zone: Asia/Tokyo", keyed("k", envelope(`"name":"`+name+`"`, `{"f":20000,"value":1}`)), "k=1@"+want)
	}
	zoned := envelope(`"name":"io.debezium.time.ZonedTimestamp"`, `{"f":"2025-07-01T12:00:00.000001Z","value":1}`)
	expect(t, nil, "time: f", keyed("k", zoned), "k=1@2025-07-01T12:00:00.000001Z")
}

func TestDebeziumChangesWithoutARow(t *testing.T) {
	expectAll(t, nil, []example{
		{"value: after.x", `{"before":{"x":1},"after":null,"source":{},"op":"d"}`, ""},
		{"value: after.x", `{"schema":null,"payload":{"source":{},"op":"t"}}`, ""},
		{"value: x", `{"id":1,"x":null,"__deleted":"true"}`, ""},
		{"value: before.x", `{"before":{"x":1},"after":null,"source":{},"op":"d"}`, "k=1"},
		{"value: after.x", `{"before":null,"after":{"y":1},"source":{},"op":"c"}`, "!missing_field: …after.y"},
		{"value: x", `{"op":"d"}`, "!missing_field: …"},
	})
}
