package scan

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestLookingAheadLosesNothing(t *testing.T) {
	const count = 600_000 // more than a spool keeps in memory
	var text strings.Builder
	for i := 1; i <= count; i++ {
		fmt.Fprintf(&text, "%09d\n", i)
	}
	read := func(lines *Lines, from, to int) {
		t.Helper()
		for i := from; i <= to; i++ {
			number := lines.Number()
			if line, err := lines.Next(); err != nil || number != i || string(line) != text.String()[10*i-10:10*i-1] {
				t.Fatalf("line %d: got %q as line %d, %v", i, line, number, err)
			}
		}
	}
	lines := NewLines(strings.NewReader(text.String()))
	read(lines, 1, 3)
	ahead := lines.Ahead()
	read(ahead, 4, 1000)
	read(ahead.Ahead(), 1001, 5000)
	read(ahead, 1001, count)
	read(lines, 4, 2000)
	read(lines.Ahead(), 2001, 3000)
	read(lines, 2001, count)
	if _, err := lines.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("after the last line: %v", err)
	}
}

func TestALongLineIsPassedOver(t *testing.T) {
	lines := NewLines(strings.NewReader(strings.Repeat("x", MaxLineBytes+1) + "\nnext"))
	if _, err := lines.Next(); !errors.Is(err, ErrLongLine) {
		t.Errorf("got %v, want ErrLongLine", err)
	}
	if line, err := lines.Next(); string(line) != "next" || err != nil {
		t.Errorf("got %.20q, %v after it", line, err)
	}
}

type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	clear(p)
	return len(p), nil
}

func TestALineWithoutEndIsRefused(t *testing.T) {
	var source endless
	if _, err := NewLines(&source).Next(); err == nil || !strings.Contains(err.Error(), "line 1 is too long") || source.read > 2*MaxSkippedBytes {
		t.Errorf("got %v after %d bytes", err, source.read)
	}
}
