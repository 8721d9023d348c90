package decode

import (
	"testing"

	"sigmawatch/internal/record"
)

func TestSenML(t *testing.T) {
	const (
		senml = "format: senml, "
		pack  = `[{"bn":"a:","bt":1.75e9,"bu":"V","bv":200,"n":"l1","v":30},{"n":"l2","t":-0.001,"u":"A","v":1.5},{"n":"door","vb":true},
			{"bn":"b:","bv":0,"bs":10},{"n":"l1","v":2,"s":5}]`
		at = "@2025-06-15T15:06:40Z"
	)
	expectAll(t, nil, []example{
		{senml, pack, "a:l1=230" + at + " a:l2=201.5@2025-06-15T15:06:39.999Z b:l1=2" + at},
		{senml + "key: [bn, unit], value: v, time: t, where: {'n': l1}", pack, "a:/V=230" + at + " b:/V=2" + at},
		{senml + "where: {u: A}", pack, "a:l2=201.5@…"},
		{senml + "value: sum", pack, "b:l1=15" + at},
		{senml, `{"n":"lone","v":1}`, "lone=1"},
		{senml, `[{"n":"x","v":1,"t":-90}]`, "x=1@2025-05-31T23:58:30Z"},
		{senml, `[{"n":"x","v":1,"t":268435456}]`, "x=1@1978-07-04T21:24:16Z"},
		{senml, `[{"n":"x","v":1,"bt":1750000000000}]`, "!bad_time: …time_format"},
		{senml + "time_format: unix_ms", `[{"n":"x","v":1,"bt":1750000000000}]`, "x=1" + at},
		{senml, `[{"n":"x","v":1,"bt":9e9,"t":9e9}]`, "!bad_time: …"},
		{senml, `[{"n":"x","v":true},{"n":"y","v":2}]`, "y=2 !bad_value: …"},
		{senml, `[{"v":1}]`, "!bad_key: …"},
		{senml, `[]`, ""},
		{senml, `{"temp":1}`, "!missing_field: …temp…"},
		{senml + "value: volts", pack, "!missing_field: …"},
		{senml, `[{"n":"x","v":1},3,{"n":"y","v":1}]`, "x=1 !malformed: …"},
		{senml, `[{"bn":4,"v":1}]`, "!malformed: …bn is 4"},
		{senml, `[{"n":"x","v":1,"scale_":2}]`, `!malformed: …"scale_"`},
	})
	readings, err := newDecoder(t, senml, nil).Decode(t.Context(), &record.Record{Value: []byte(`[{"n":"x","v":1,"t":-5}]`), Time: record.NoTime})
	if err != nil || len(readings) != 1 || readings[0].Time != record.NoTime {
		t.Errorf("relative to no time: %v, %v", readings, err)
	}
}
