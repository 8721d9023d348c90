package times

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"sigmawatch/internal/config"
)

// parseRule takes a rule's keys as YAML on one line.
func parseRule(t *testing.T, keys string) *config.Rule {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte("rules: [{"+keys+"}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	return &cfg.Rules[0]
}

// matches lets "…" in want stand for any text.
func matches(got, want string) bool {
	return regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$").MatchString(got)
}

func formatTime(nanos int64) string { return time.Unix(0, nanos).UTC().Format(time.RFC3339Nano) }

func parseTime(p *Parser, text string) string {
	nanos, rejection := p.Parse([]byte(text))
	if rejection != nil {
		return "!" + rejection.Detail
	}
	return formatTime(nanos)
}

func TestTimes(t *testing.T) {
	const paris = "time_zone: Europe/Paris"
	for _, tc := range []struct {
		rule, want string
		texts      []string
	}{
		{"", "2025-06-15T15:06:40Z", []string{
			"2025-06-15T15:06:40Z", "2025-06-15t15:06:40z", " 2025-06-15 15:06:40 ", "2025-06-15T17:06:40+02:00", "2025-06-15T09:36:40-0530",
			"2025-06-15 17:06:40+02", "2025-06-15 15:06:40 UTC", "2025-06-15 17:06:40 +0200 CEST", "2025-06-15T17:06:40+02:00[Europe/Paris]",
			"2025-06-15T15:06:40Z[UTC]", "20250615T150640Z", "20250615150640", "2025/06/15 15:06:40", "2025-6-15 3:06:40 PM", "15/06/2025 15:06:40",
			"6/15/2025 3:06:40 p.m.", "6/15/25 15:06:40", "15.06.25 15:06:40", "Sun, 15 Jun 2025 15:06:40 GMT", "June 15th, 2025 at 3:06:40pm",
			"Sun Jun 15 15:06:40 2025", "Sun Jun 15 15:06:40 UTC 2025", "15/Jun/2025:17:06:40 +0200", "15-JUN-25 15:06:40",
			"Sun Jun 15 2025 17:06:40 GMT+0200 (Central European Summer Time)", "2025-06-15T15:06:40+00:00Z",
			"/Date(1750000000000)/", "/Date(1750000000000+0200)/",
			"1750000000", "1750000000000", "1750000000000000", "1750000000000000000", "1750000000.0", "1.75e9", "1.75E12",
		}},
		{"", "2025-06-15T15:06:40.123456789Z", []string{
			"2025-06-15T15:06:40.123456789Z", "2025-06-15 15:06:40,1234567891", "1750000000.123456789", "1750000000123.456789", "1750000000123456789",
		}},
		{"", "2025-06-06T00:00:00Z", []string{"2025-06-06", "20250606", "06/06/2025", "6 June 2025", "2025-06-05T24:00", "2025-06-05T23:59:60Z", "6/6/2025 12:00 AM"}},
		{"", "2025-06-01T00:00:00Z", []string{"2025-06"}},
		{"", "1970-01-01T00:00:12.5Z", []string{"12.5"}},
		{"", "1938-04-24T22:13:20Z", []string{"-1000000000", "-1000000000000"}},
		{"", "!…time_format…", []string{"03/04/2026", "14/03/26", "86400000", "17500000000", "202506151506", "", "noon", "Jun 15", "1e30", "0x10"}},
		{"", "!…without a date", []string{"15:06:40", "3:06 PM"}},
		{"", "!…exists", []string{"2025-02-29", "2025-13-01", "2025-06-15T25:00:00Z", "2025-06-15T15:60:00Z", "31/04/2025"}},
		{"", "!…1678 to 2261…", []string{"1677-12-31T23:59:59Z", "2262-01-01", "0001-01-01T00:00:00Z", "9999999999", "9999999999999999999"}},
		{"", "!…", []string{"2025-06-15T15:06:40+25:00", "2025-06-15T15:06:40+02:", "2025-06-15T15:06:4", "2025-06-15 13:06 PM", "2025-06-15T15:06:40Zx", "2025-06-15T15:06:40+02:00Z"}},
		{"", "!…set time_zone…", []string{"2025-06-15 15:06:40 CEST"}},
		{paris, "2025-06-15T13:06:40Z", []string{"2025-06-15 15:06:40", "2025-06-15 15:06:40 CEST", "2025-06-15T13:06:40Z", "1749992800"}},
		{paris, "2025-10-26T00:30:00Z", []string{"2025-10-26 02:30", "2025-10-26 02:30 CEST"}},
		{paris, "2025-10-26T01:30:00Z", []string{"2025-10-26 02:30 CET"}},
		{paris, "2025-10-26T02:00:00Z", []string{"2025-10-26 03:00"}},
		{paris, "2025-03-30T01:30:00Z", []string{"2025-03-30 02:30", "2025-03-30 03:30"}},
		{"time_format: unix_ms", "1970-01-21T06:06:40Z", []string{"1750000000"}},
		{"time_format: unix_us", "1969-12-31T23:59:59.9999985Z", []string{"-1.5"}},
		{"time_format: unix", "!…time_format…", []string{"1750000000000", "2025-06-15"}},
		{"time_format: rfc3339", "!…time_format…", []string{"1750000000", "15/06/2025"}},
		{"time_format: 02/01/2006 15:04, " + paris, "2026-04-03T08:00:00Z", []string{"03/04/2026 10:00"}},
		{"time_format: 02/01/2006 15:04 -0700, " + paris, "2026-04-03T10:00:00Z", []string{"03/04/2026 10:00 +0000"}},
		{"time_format: 02/01/2006 15:04 MST, " + paris, "2026-04-03T08:00:00Z", []string{"03/04/2026 10:00 CEST", "03/04/2026 08:00 UTC"}},
		{"time_format: 02/01/2006 15:04 MST", "!…time_…", []string{"03/04/2026 10:00 EST", "2026-04-03"}},
	} {
		parser := NewParser(parseRule(t, tc.rule))
		for _, text := range tc.texts {
			if got := parseTime(parser, text); !matches(got, tc.want) {
				t.Errorf("{%s} %q: got %s, want %s", tc.rule, text, got, tc.want)
			}
		}
	}
}

func TestDateOrder(t *testing.T) {
	for text, want := range map[string]DateOrder{
		"14/03/2026": DayFirst, "3/14/26 9:26": MonthFirst, "03/04/2026": UnknownOrder, "2026/03/14": UnknownOrder, "14 Mar 2026": UnknownOrder,
	} {
		if got := OrderOf([]byte(text)); got != want {
			t.Errorf("%s: got %d, want %d", text, got, want)
		}
	}
	parser := NewParser(parseRule(t, ""))
	parser.Order = MonthFirst
	if got := parseTime(parser, "03/04/2026") + parseTime(parser, "14/03/2026"); !matches(got, "2026-03-04T00:00:00Z!…") {
		t.Errorf("got %s", got)
	}
}

func TestTimesAgreeWithTheTimePackage(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, zone := range []string{"UTC", "America/St_Johns", "Australia/Lord_Howe"} {
		rule := parseRule(t, "time_zone: "+zone)
		parser, location := NewParser(rule), rule.Location()
		for range 5000 {
			want := time.Unix(firstSecond+random.Int64N(lastSecond-firstSecond), random.Int64N(1e9))
			if got := parseTime(parser, want.In(time.FixedZone("", 60*(random.IntN(1500)-750))).Format(time.RFC3339Nano)); got != formatTime(want.UnixNano()) {
				t.Fatalf("%v: got %s", want, got)
			}
			wall := want.In(location).Format(time.DateTime)
			if got, _ := parser.Parse([]byte(wall)); time.Unix(0, got).In(location).Format(time.DateTime) != wall {
				t.Fatalf("%s in %s: got %s", wall, zone, formatTime(got))
			}
		}
	}
}

func FuzzTime(f *testing.F) {
	for _, seed := range []string{"2025-06-15T17:06:40.5+02:00", "Sun Jun 15 3:06:40 pm UTC 2025", "20250615T1506Z", "1750000000123", "15.06.25"} {
		f.Add(seed)
	}
	rule := config.DefaultRule()
	parser := NewParser(&rule)
	f.Fuzz(func(t *testing.T, text string) {
		OrderOf([]byte(text))
		want, err := time.Parse(time.RFC3339Nano, text)
		got, rejection := parser.Parse([]byte(text))
		if err == nil && rejection == nil && got != want.UnixNano() {
			t.Fatalf("got %s, want %v", formatTime(got), want)
		}
	})
}
