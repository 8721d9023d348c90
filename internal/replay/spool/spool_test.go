package spool

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAllComesBackInOrderAndNoFileStays(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	for _, sizes := range [][]int{{}, {10}, {memoryBytes - 5, 10, 1, 70000}, {memoryBytes + 1}} {
		var s Spool
		var want bytes.Buffer
		for i, size := range sizes {
			if _, err := io.MultiWriter(&s, &want).Write(bytes.Repeat([]byte{byte(i)}, size)); err != nil {
				t.Fatal(err)
			}
		}
		if s.memory.Len() > memoryBytes {
			t.Errorf("%v: %d bytes in memory", sizes, s.memory.Len())
		}
		if got, err := io.ReadAll(&s); err != nil || !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%v: got %d bytes, %v; want the %d written", sizes, len(got), err, want.Len())
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%v: %s is left behind", sizes, left[0].Name())
		}
	}
}

func TestAFailedWriteFailsTheReadToo(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	t.Setenv("TMPDIR", missing)
	t.Setenv("TMP", missing)
	var s Spool
	if _, err := s.Write(make([]byte, memoryBytes+1)); err == nil || !strings.Contains(err.Error(), "TMPDIR") {
		t.Errorf("Write: %v, want an error that names TMPDIR", err)
	}
	if _, err := io.ReadAll(&s); err == nil {
		t.Error("a spool with a hole was read as whole")
	}
}
