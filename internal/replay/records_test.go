package replay

import (
	"testing"

	"sigmawatch/internal/config"
)

func TestJSONIsCutIntoRecords(t *testing.T) {
	const want, withOneBad = "value=1#0 value=2#1", "value=1#0 value=2#2"
	check(t, nil, map[string]example{
		"lines":              {"{\"value\":1}\r\n\r\n{\"value\":2}", nil, want, ""},
		"joined":             {`{"value":1}{"value":2}`, nil, want, ""},
		"pretty":             {"{\n  \"value\": 1,\n  \"a\": [\n    {}\n  ]\n}\n{\n\"value\": 2\n}\n", nil, want, ""},
		"an array":           {`[{"value":1,"a":"]}\"\\"},{"value":2}]`, nil, want, ""},
		"a pretty array":     {"[\n{\n \"value\": 1\n},\n{\"value\": 2}\n]\n", nil, want, ""},
		"an array to a line": {"[{\"value\":1}]\n[{\"value\":2}]\n", nil, want, ""},
		"a code fence":       {"```json\n{\"value\":1}\n{\"value\":2}\n```\n", nil, want, ""},
		"tombstones":         {"null\n{\"value\":1}\nNULL\n", nil, "value=1#1", ""},
		"only a tombstone":   {"null\n", nil, "", "left out 1 row"},
		"a damaged start":    {"ue\":0}\n{\"value\":1}\n", nil, "value=1#1", "malformed, first on line 1"},
		"cut short":          {"{\"value\":1}\n{\"value\":\n{\"value\":2}\n", nil, withOneBad, "malformed, first on line 2"},
		"cut in a string":    {"{\"value\":1}\n{\"val\n{\"value\":2}\n", nil, withOneBad, "malformed, first on line 2"},
		"a log line":         {"{\"value\":1}\nwarn [a, {b\n{\"value\":2}\n", nil, withOneBad, "malformed, first on line 2"},
		"a stray array":      {"{\"value\":1}\n[7,8]\n{\"value\":2}\n", nil, withOneBad, "first on line 2"},
		"a stray bracket":    {"{\"value\":1}\n[7,\n{\"value\":2}\n", nil, withOneBad, "first on line 2"},
		"text after it":      {"{\"value\":1}\n{\"value\":7} x\n{\"value\":2}\n", nil, withOneBad, "malformed, first on line 2"},
		"a stray element":    {`[{"value":1},7,{"value":2}]`, nil, withOneBad, "first on line 1"},
		"an unended array":   {"[{\"value\":1},\n{\"value\":2},\n", nil, want, "ends before its array"},
	})
}

func TestRecordsAreReadAsTheDaemonReadsThem(t *testing.T) {
	const kcat = `{"topic":"sensors","partition":1,"offset":9,"tstype":"create","ts":1772616600000,"headers":["event","up"],"key":"pump","payload":"{\"value\":4}"}
{"topic":"sensors","partition":1,"offset":10,"tstype":"create","ts":1772616600000,"headers":["event","join"],"key":"pump","payload":"{\"value\":5}"}
{"topic":"sensors","partition":1,"offset":11,"tstype":"create","ts":1772616600000,"key":"pump","payload":null}`
	format := func(name string) change { return func(r *config.Rule, _ *Options) { r.Format = name } }
	byExpr := func(r *config.Rule, _ *Options) {
		r.Format, r.Filter, r.Compute = config.FormatNumber, "value != 85", "value * 2"
	}
	onHeader := func(r *config.Rule, _ *Options) { r.Where = map[string][]string{"@header.event": {"up"}} }
	check(t, nil, map[string]example{
		"number":          {"1.5\nNULL\n2\n", format(config.FormatNumber), "value=1.5#0 value=2#2", ""},
		"number, by expr": {"1\n85\n2\n", byExpr, "value=2#0 value=4#2", ""},
		"influx":          {"# note\nfan value=3i 1772616600000000000\n", format(config.FormatInflux), "fan=3@2026-03-04T09:30#0", ""},
		"senml":           {`[{"bn":"tank:","bt":1772616600,"n":"a","v":1},{"n":"b","v":2}]`, format(config.FormatSenML), "tank:a=1@2026-03-04T09:30#0 tank:b=2@2026-03-04T09:30#0", ""},
		"exported avro":   {`{"value":1}`, format(config.FormatAvro), "value=1#0", "the file is not avro"},
		"each":            {`{"all":[{"value":1},{},{"value":2}]}`, func(r *config.Rule, _ *Options) { r.Each = "all" }, "value=1#0 value=2#0", "1 missing_field"},
		"arrays as rows":  {"[5,1]\n[6,2]\n", func(r *config.Rule, _ *Options) { r.Value = "1" }, "1=1#0 1=2#1", ""},
		"kcat's envelope": {kcat, onHeader, "pump=4@2026-03-04T09:30#0", ""},
		"no headers":      {`{"value":1}`, onHeader, "value=1#0", "@header.event filters nothing"},
		"spaces in a key": {`{"sensor":"a ","time":60,"value":1}`, keyed, "a =1@1970-01-01T00:01#0", "hard to see"},
	})
}

func TestAnAvroRuleReadsWhatAvrosToolsPrint(t *testing.T) {
	const (
		printed = `{"after":{"shop.orders.Value":{"card":{"string":"c1"},"total":{"double":4.5}}}}`
		dump    = `{"topic":"t","partition":0,"offset":0,"tstype":"create","key":null,"payload":`
	)
	check(t, set("format=avro", "key=after.card", "value=after.total"), map[string]example{
		"unions":       {printed, nil, "c1=4.5#0", "applied to its JSON"},
		"no unions":    {`{"after":{"card":"c1","total":4.5}}`, nil, "c1=4.5#0", "applied to its JSON"},
		"kcat -s avro": {dump + printed + "}\n" + dump + "null}", nil, "c1=4.5#0", "applied to its JSON"},
		"raw bytes":    {dump + `"\u0000\u0000\u0000\u0000\u0001\u0004c1"}`, nil, "fails", "pass --from-kafka"},
	})
}
