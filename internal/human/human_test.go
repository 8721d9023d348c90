package human

import "testing"

func TestWording(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Count(0, "key"), "0 keys"},
		{Count(1, "anomaly"), "1 anomaly"},
		{Count(int64(2), "anomaly"), "2 anomalies"},
		{Number(59.92751234), "59.9275"},
		{Number(-1234567.891), "-1234567.89"},
		{Number(1e300), "1e+300"},
		{Escape("Köln 2"), "Köln 2"},
		{Escape("a\x1b[2J\n\xff"), `a\x1b[2J\x0a\xff`},
		{Escape("a\u202eb"), `a\xe2\x80\xaeb`},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
