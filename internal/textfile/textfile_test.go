package textfile

import (
	"bytes"
	"compress/gzip"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func gzipped(t *testing.T, text string) string {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal("cannot compress")
	}
	return packed.String()
}

func TestSavedFormsGiveTheSameText(t *testing.T) {
	for name, c := range map[string]struct{ saved, encoding, want string }{
		"empty":                {"", "", ""},
		"utf-8":                {"a,é€\n", "", "a,é€\n"},
		"utf-8 with a mark":    {"\xef\xbb\xbfa,é\n", "", "a,é\n"},
		"utf-16le with a mark": {"\xff\xfea\x00,\x00\xe9\x00", "", "a,é"},
		"utf-16be with a mark": {"\xfe\xff\x00a\x00,\x00\xe9", "", "a,é"},
		"utf-16le":             {"a\x00,\x00\xe9\x00", "", "a,é"},
		"strings of C":         {"21.5\x00\n22.5\x00\n", "", "21.5\x00\n22.5\x00\n"},
		"utf-16be":             {"\x00a\x00,\x00\xe9", "", "a,é"},
		"utf-32le with a mark": {"\xff\xfe\x00\x00a\x00\x00\x00", "", "a"},
		"windows-1252":         {"K\xfchl \x80\xe9", "", "Kühl €é"},
		"one stray byte":       {"é,\xeb\n", "", "é,ë\n"},
		"named code page":      {"\xcd\xe0\xf1\xee\xf1", "cp1251", "Насос"},
		"named by an alias":    {"\x89\xb7\x93x", "cp932", "温度"},
		"a mark beats a name":  {"\xef\xbb\xbfé", "cp1251", "é"},
		"line ends":            {"a\r\nb\rc\n\r\nd\r", "", "a\nb\nc\n\nd\n"},
		"utf-16 line ends":     {"\xff\xfea\x00\r\x00\n\x00", "", "a\n"},
		"gzip":                 {gzipped(t, "a,é\n"), "", "a,é\n"},
		"gzip of utf-16":       {gzipped(t, "\xff\xfea\x00"), "", "a"},
		"long":                 {strings.Repeat("é\xe9€", 9000), "", strings.Repeat("éé€", 9000)},
	} {
		for _, source := range []io.Reader{strings.NewReader(c.saved), iotest.OneByteReader(strings.NewReader(c.saved))} {
			r, err := NewReader(source, c.encoding)
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			if got, err := io.ReadAll(r); err != nil || string(got) != c.want {
				t.Errorf("%s: got %.40q, %v; want %.40q", name, got, err, c.want)
			}
		}
	}
}

func TestGuessNamesTheLineAndTheWord(t *testing.T) {
	for saved, want := range map[string]Guess{
		strings.Repeat("é,1\n", 5000) + "1,K\xfchlraum,2\n\xe9\n": {Line: 5001, Text: "Kühlraum"},
		"é\n": {},
	} {
		r, err := NewReader(strings.NewReader(saved), "")
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.Copy(io.Discard, r); err != nil {
			t.Fatal(err)
		}
		if got, guessed := r.Guessed(); got != want || guessed != (want.Line > 0) {
			t.Errorf("Guessed() = %+v, %v; want %+v", got, guessed, want)
		}
	}
}

func TestAGzipThatIsCutShortIsAnError(t *testing.T) {
	packed := gzipped(t, strings.Repeat("1,2\n", 100_000))
	r, err := NewReader(strings.NewReader(packed[:len(packed)-20]), "")
	if err == nil {
		_, err = io.Copy(io.Discard, r)
	}
	if err == nil || !strings.Contains(err.Error(), "damaged gzip") {
		t.Errorf("got %v", err)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, c := range []struct{ saved, encoding, want string }{
		{"PK\x03\x04....", "", "save the sheet as CSV"},
		{"\x1f\x8b\x08", "", "damaged gzip"},
		{"a,b", "klingon", `unknown encoding "klingon"`},
	} {
		if _, err := NewReader(strings.NewReader(c.saved), c.encoding); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want an error with %q", c.saved, err, c.want)
		}
	}
}
