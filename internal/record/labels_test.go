package record

import (
	"maps"
	"strings"
	"testing"
)

func TestLabelsAreBoundedText(t *testing.T) {
	packed := AppendLabel(nil, "a", []byte(strings.Repeat("é", 200)))
	packed = AppendLabel(packed, "b", nil)
	labels := Labels(AppendLabel(packed, "c", []byte("x\xffy")))
	want := map[string]string{"a": strings.Repeat("é", 127), "c": "x\uFFFDy"}
	if got := maps.Collect(labels.All()); !maps.Equal(got, want) || !labels.Valid() || labels.Get("c") != want["c"] {
		t.Errorf("got %q", got)
	}
	for _, broken := range []Labels{labels[:len(labels)-1], labels + labels, "\x01a\x00", "\x01a\x01\xff", "\x00\x01a"} {
		if broken.Valid() {
			t.Errorf("%q is taken for valid", broken)
		}
	}
}
