package fetch

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/record"
)

func TestHeadersPastTheLimitCostNoRecord(t *testing.T) {
	r := kmsg.Record{Value: []byte("7"), Headers: make([]kmsg.Header, maxHeaders+1)}
	r.Length = int32(len(r.AppendTo(nil)) - 1)
	var rec record.Record
	rest, ok := parseRecord(append(r.AppendTo(nil), "next"...), &rec)
	if !ok || string(rec.Value) != "7" || len(rec.Headers) != maxHeaders || string(rest) != "next" {
		t.Errorf("sound %v, value %q, %d headers, followed by %q", ok, rec.Value, len(rec.Headers), rest)
	}
}
