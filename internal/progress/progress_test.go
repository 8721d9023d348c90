package progress

import (
	"strings"
	"testing"
	"time"
)

// started makes a bar whose clock moves only when the test moves it.
func started(out *strings.Builder, total int64, columns int) (*Bar, *time.Time) {
	bar := New(out, "reading", total)
	clock := bar.began
	bar.now = func() time.Time { return clock }
	if columns > 0 {
		bar.out, bar.columns = out, columns
	}
	return bar, &clock
}

func TestWhatIsDrawn(t *testing.T) {
	for name, c := range map[string]struct {
		total   int64
		columns int
		want    string
	}{
		"not a terminal": {100, 0, ""},
		"known total":    {100, 80, "reading [======                  ]  25%  6s left"},
		"unknown total":  {0, 80, "reading 25"},
		"past the total": {10, 80, "reading [========================] 100%  0s left"},
		"narrow":         {100, 12, "reading [=="},
	} {
		var out strings.Builder
		bar, clock := started(&out, c.total, c.columns)
		bar.Add(5) // too early to draw
		*clock = clock.Add(2 * time.Second)
		bar.Add(20)
		bar.Add(1) // too soon after the last drawing
		bar.Clear()
		want := ""
		if c.want != "" {
			want = "\r" + c.want + "\r" + strings.Repeat(" ", len(c.want)) + "\r"
		}
		if out.String() != want {
			t.Errorf("%s: got %q, want %q", name, out.String(), want)
		}
	}
}
