package decode

import "testing"

func TestInflux(t *testing.T) {
	const (
		influx = "format: influx, "
		line   = `cold\ room,site=a\,b\=c,bay=2 temp=-1.5e1,rpm=-40i,big=18446744073709551615u,on=T,note="say \"hi\", ok" 1750000000123456789`
		at     = "@2025-06-15T15:06:40.123456789Z"
	)
	expectAll(t, nil, []example{
		{influx + "value: temp", line, `cold\ room,bay=2,site=a\,b\=c=-15` + at},
		{influx + "value: fields.rpm, key: [measurement, tags.site, bay]", line, "cold room/a,b=c/2=-40" + at},
		{influx + "value: temp, key: [name, big, note], time: timestamp, where: {'on': true}", line, `cold room/18446744073709551615/say "hi", ok=-15` + at},
		{influx + "value: 'on'", line, "!bad_value: …true…"},
		{influx + "key: '@key'", "m value=1", "k=1"},
		{influx + "key: h", "# note\r\nm,h=a value=1 1750000000\r\n\nm,h=b value=2 1750000000000\n", "a=1@2025-06-15T15:06:40Z b=2@2025-06-15T15:06:40Z"},
		{influx + "time_format: unix_ns", "m value=1 5", "m=1@1970-01-01T00:00:00.000000005Z"},
		{influx + "where: {measurement: b}", "a other=1\nb value=2\nc value=3", "b=2"},
		{influx + "where: {measurement: b}", "a other=1", ""},
		{influx, "m other=1\nm value=2", "m=2"},
		{influx, "m,h=a other=1", "!missing_field: …measurement, tags.h, fields.other…"},
		{influx, "a value=1\nbroken\nb value=2", "a=1 b=2 !malformed: …line 2…"},
		{influx, "m value=1x", "!bad_value: …"},
		{influx, "m value=1 soon", "!malformed: …"},
		{influx, `{"value":1}`, "!malformed: …"},
	})
}
