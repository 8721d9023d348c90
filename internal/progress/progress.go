// Package progress draws a progress bar on a terminal, and nothing anywhere else.
package progress

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

const (
	redrawEvery = 200 * time.Millisecond // also the wait before the first drawing: a quick job shows none
	barCells    = 24
)

// Bar shows how much of a job is done. One goroutine uses it at a time.
type Bar struct {
	out         io.Writer // nil unless it is a terminal
	columns     int
	label       string
	done, total int64
	now         func() time.Time
	began, due  time.Time
	shown       int // the length of the line on the screen
}

// New starts a bar on out. With a total of zero, which means unknown, it shows the count so far.
func New(out io.Writer, label string, total int64) *Bar {
	b := &Bar{label: label, total: total, now: time.Now, began: time.Now()}
	b.due = b.began.Add(redrawEvery)
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		columns, _, _ := term.GetSize(int(file.Fd()))
		b.out, b.columns = out, cmp.Or(max(columns, 0), 80)
	}
	return b
}

// Visible reports whether the bar is on a terminal.
func (b *Bar) Visible() bool { return b.out != nil }

// Add counts n more units as done.
func (b *Bar) Add(n int64) {
	b.done += n
	if b.out == nil {
		return
	}
	if now := b.now(); !now.Before(b.due) {
		b.due = now.Add(redrawEvery)
		// A line that wraps could not be overwritten.
		line := fmt.Sprintf("%-*.*s", b.shown, b.columns-1, b.line(now.Sub(b.began)))
		b.shown = len(line)
		_, _ = io.WriteString(b.out, "\r"+line)
	}
}

// Clear erases the bar. Call it at the end, and before writing anything else to the terminal.
func (b *Bar) Clear() {
	if b.shown > 0 {
		_, _ = io.WriteString(b.out, "\r"+strings.Repeat(" ", b.shown)+"\r")
		b.shown = 0
	}
}

func (b *Bar) line(spent time.Duration) string {
	if b.total <= 0 || b.done <= 0 {
		return fmt.Sprintf("%s %d", b.label, b.done)
	}
	share := min(1, float64(b.done)/float64(b.total))
	left := time.Duration(float64(spent) * (1 - share) / share).Round(time.Second)
	return fmt.Sprintf("%s [%-*s] %3d%%  %v left", b.label, barCells, strings.Repeat("=", int(share*barCells)), int(100*share), left)
}
