package decode

import "testing"

func TestValues(t *testing.T) {
	for value, want := range map[string]string{
		`"12.50"`: "k=12.5", `" +1e3 "`: "k=1000", `".5"`: "k=0.5", `1e-999`: "k=0", `0.30000000000000004`: "k=0.30000000000000004",
		`NaN`: "!non_finite: …", `"NAN"`: "!non_finite: …", `-Infinity`: "!non_finite: …", `"inf"`: "!non_finite: …", `1e999`: "!overflow: …",
		`"1,5"`: "!bad_value: …", `"0x10"`: "!bad_value: …", `"1_000"`: "!bad_value: …", `""`: "!bad_value: …", `"-"`: "!bad_value: …",
		`true`: "!bad_value: …is true, not a number", `[1]`: "!bad_value: …an array…", `{}`: "!bad_value: …an object…",
	} {
		expect(t, nil, "", keyed("k", `{"value":`+value+`}`), want)
	}
}

func TestBareNumbers(t *testing.T) {
	for value, want := range map[string]string{
		"21.5": "k=21.5", " -3\r\n": "k=-3", "+007.": "k=7", `"21.5"`: "k=21.5", `{"schema":{"type":"double"},"payload":2}`: "k=2",
		"nan": "!non_finite: …", "1e999": "!overflow: …", "21.5 C": "!malformed: …", "": "!malformed: …", `{"value":1}`: "!bad_value: …",
	} {
		expect(t, nil, "format: number", keyed("k", value), want)
	}
}

func TestTimeFields(t *testing.T) {
	expectAll(t, nil, []example{
		{"time: t", `{"value":1,"t":"1750000000"}`, "k=1@2025-06-15T15:06:40Z"},
		{"time: t", `{"value":1,"t":[2025]}`, `!bad_time: time "t": the array is not a time…`},
		{"time: t", `{"value":1}`, "!missing_field: …"},
	})
}
