package report

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sigmawatch/internal/config"
	"sigmawatch/internal/replay"
)

// render replays rows of time, key and value under the ewma detector, and returns the page.
func render(t *testing.T, rows string, change func(*config.Rule)) string {
	t.Helper()
	rule := config.DefaultRule()
	rule.Name, rule.Key, rule.Time, rule.Detector, rule.Warmup = "test", []string{"key"}, "time", config.DetectorEWMA, 10
	if change != nil {
		change(&rule)
	}
	recorder := NewRecorder([]config.Rule{rule})
	defer recorder.Close()
	result, err := replay.Run(strings.NewReader("time,key,value\n"+rows), replay.Options{
		Rules: []config.Rule{rule}, OnEvent: recorder.Event, OnReading: recorder.Reading, OnNote: func(string) {},
	})
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := recorder.Write(&page, "<i>.csv", result, []string{"<b>note"}); err != nil {
		t.Fatal(err)
	}
	if bad := regexp.MustCompile(`NaN|\bInf\b|ZgotmplZ|922337203685`).FindString(page.String()); bad != "" {
		t.Errorf("the page has %q", bad)
	}
	return page.String()
}

// steady is n rows, a minute apart, of 9 and 11 in turn, with 30 at the spikes.
func steady(key string, n int, spikes ...int) string {
	var rows strings.Builder
	for i := range n {
		value := 9 + i%2*2
		if slices.Contains(spikes, i) {
			value = 30
		}
		fmt.Fprintf(&rows, "%d,%s,%d\n", 1772582400+60*i, key, value)
	}
	return rows.String()
}

func plainRule() *rule { return newRule(new(config.DefaultRule())) }

func mustHave(t *testing.T, page string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(page, part) {
			t.Errorf("the page lacks %q", part)
		}
	}
}

func TestThePageShowsSettingsAndEventsWithTheNoisiestKeyFirst(t *testing.T) {
	page := render(t, steady("calm", 500)+steady("once", 500, 50)+steady("twice", 500, 50, 450), nil)
	var order []string
	for _, heading := range regexp.MustCompile(`<h2><bdi>(\w+)`).FindAllStringSubmatch(page, -1) {
		order = append(order, heading[1])
	}
	if !slices.Equal(order, []string{"twice", "once", "calm"}) {
		t.Errorf("the keys come as %v", order)
	}
	mustHave(t, page, "<dt>threshold</dt><dd>4.5</dd>", `<path class="band"`, "3 anomalies (3 value); 3 recovered", `<path class="warming" d="M-2 0V360H`,
		`<td>2026-03-04 00:50:00</td><td class="critical">critical</td><td class="said">value<small>It read 30, 20 standard deviations above the usual 10.</small></td>`+
			`<td>30</td><td>10</td><td><b>20.0</b></td><td>550</td><td>2026-03-04 00:51:00<small>recovered</small></td>`)
}

func TestUsersTextStaysTextAndNothingIsFetched(t *testing.T) {
	page := render(t, steady("<script>\x1b</script>", 20)+steady("b", 20)+"1,b,<img src=x>\n", nil)
	if found := regexp.MustCompile(`<script|<img|<i>\.|<b>|\x1b|https?:|url\(|@import|<link`).FindString(page); found != "" {
		t.Errorf("the page has %q", found)
	}
	mustHave(t, page, `&lt;script&gt;\x1b&lt;/script&gt;`, "&lt;img src=x&gt;", "&lt;b&gt;note")
}

func TestASpikeSurvivesAmongManyReadings(t *testing.T) {
	const readings = 100_000
	c := newChart(&series{Readings: readings, untimed: true, rule: plainRule()}, 100, 1)
	for i := range readings {
		c.addReading(entry{Value: map[int]float64{31_234: 5, 77_777: -5}[i]})
	}
	for i, col := range c.columns {
		if want := map[int][2]float64{31: {0, 5}, 77: {-5, 0}}[i]; [2]float64{col.min, col.max} != want {
			t.Errorf("column %d spans %v to %v, want %v", i, col.min, col.max, want)
		}
	}
	// Half of the height is 180, and a sixteenth of the range stays free at each edge.
	if line := c.Plot().Line; !strings.Contains(line, " 0 -160 ") || !strings.Contains(line, " 0 160 ") {
		t.Errorf("the line lacks a spike: %s", line)
	}
}

func TestTheStrongestEventsAreListedInTheirOrder(t *testing.T) {
	c := newChart(&series{Readings: 5, untimed: true, rule: plainRule()}, 10, 3)
	for _, z := range []float64{5, -9, 6, 4.6, 7} {
		c.addReading(entry{})
		c.addEvent(entry{kind: kindWarning, Z: z}, "value", "")
	}
	var got []float64
	for _, l := range c.Events {
		got = append(got, l.Z)
	}
	if !slices.Equal(got, []float64{-9, 6, 7}) {
		t.Errorf("listed %v", got)
	}
}

func TestThePeakIsListedAmongAnyNumberOfSilences(t *testing.T) {
	c := newChart(&series{Readings: 1, untimed: true, Peak: -5, rule: plainRule()}, 10, 2)
	c.addReading(entry{})
	for _, e := range []entry{{kind: kindWarning, Z: -5}, {kind: kindSilence}, {kind: kindSilence}, {kind: kindSilence}} {
		c.addEvent(e, "value", "")
	}
	if len(c.Events) != 2 || c.Events[0].Z != -5 {
		t.Errorf("the first listed has the z %v", c.Events[0].Z)
	}
}

func TestLimitsLabelsOverridesAndWhatIsStillOpen(t *testing.T) {
	page := render(t, steady("a", 50, 49)+steady("<b>", 50, 30)+steady("c", 50), func(r *config.Rule) {
		r.Limits.High, r.Labels = new(15.0), map[string]string{"site": "key"}
		r.Overrides = []config.Override{{Keys: []string{"<b>"}, Mute: true}, {Keys: []string{"c"}, Limits: config.Limits{High: new(900.0)}}}
	})
	mustHave(t, page, "<dt>limits.high</dt><dd>15</dd>", ">high limit 15</text>", "It read 30, above its limit of 15.", `<path class="critical"`,
		`<td class="critical">still open</td>`, "1 anomaly (1 limit); 1 key still open at the end", "site: <bdi>&lt;b&gt;</bdi>",
		"overrides[0] applies: muted", "overrides[1] applies: limits.high 900. The high limit 900 is off the scale.")
}

func TestAnEventOfAWindowNamesIt(t *testing.T) {
	page := render(t, steady("a", 205, 101, 203), func(r *config.Rule) {
		r.Window = &config.Window{Size: 10 * time.Minute, Of: config.OfMax, Empty: config.EmptySkip}
		r.Warmup, r.Limits.High = 5, new(20.0)
	})
	mustHave(t, page, "<td>2026-03-04 01:41:00<small>window 01:40:00 to 01:50:00, so far</small>", "window 03:20:00 to 03:30:00, so far",
		"Each point is a window: max in 10m0s.")
}

func TestThePageIsBoundedAndSaysWhatIsLeftOut(t *testing.T) {
	var rows strings.Builder
	for key := range 2500 {
		rows.WriteString(steady(fmt.Sprint("k", key), 30, 20))
	}
	page := render(t, rows.String(), nil)
	mustHave(t, page, "Left out: 2,300 more, with 2,300 anomalies", "the last 500 are left out")
	if charts := strings.Count(page, `class="plot"`); charts != maxCharts || len(page) > 1<<20 {
		t.Errorf("%d charts in %d bytes", charts, len(page))
	}
}

func TestOddSeriesAreDrawn(t *testing.T) {
	logged := func(r *config.Rule) { r.Transform = config.TransformLog }
	for name, c := range map[string]struct {
		rows   string
		change func(*config.Rule)
		want   string
	}{
		"one reading":     {steady("a", 1), nil, "Still in its warm-up"},
		"flat":            {strings.Repeat("1,a,0\n", 50), nil, "spaced evenly"},
		"no times":        {steady("a", 50, 30), func(r *config.Rule) { r.Time = "" }, "<td>offset 30</td>"},
		"a glitch":        {steady("a", 200) + "1772594400,a,1e90\n", nil, "far off the scale"},
		"a wrong year":    {steady("a", 200) + "1872594400,a,10\n", nil, "spaced evenly"},
		"centuries":       {"1700-01-01,a,1\n2250-01-01,a,2\n", nil, ">17"},
		"amounts":         {steady("a", 50, 30) + "1772594400,a,1e-90\n", logged, "logarithmic"},
		"nothing learned": {steady("a", 1), func(r *config.Rule) { r.Transform = config.TransformDiff }, "<dt>Keys</dt><dd>0</dd>"},
		"a silence":       {steady("a", 5) + steady("b", 50), func(r *config.Rule) { r.Silence = 10 * time.Minute }, `<path class="silence"`},
	} {
		t.Run(name, func(t *testing.T) { mustHave(t, render(t, c.rows, c.change), c.want) })
	}
}

func TestTicksTellNearValuesApart(t *testing.T) {
	for _, c := range []struct {
		low, high float64
		want      string
	}{
		{-1, 1, "-1 -0.5 0 0.5 1"},
		{0.1, 0.7, "0.1 0.2 0.3 0.4 0.5 0.6 0.7"},
		{1e9 - 0.001, 1e9 + 0.001, "999999999.999 999999999.9995 1000000000 1000000000.0005 1000000000.001"},
	} {
		var labels []string
		margin := math.Abs(c.high-c.low) / 100
		for _, tick := range (scale{low: c.low - margin, high: c.high + margin, height: 100}).ticks() {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestATinySpreadOnAHugeMeanShowsInTheTables(t *testing.T) {
	rows := strings.NewReplacer(",9\n", ",999999999.9999\n", ",11\n", ",1000000000.0001\n", ",30\n", ",1000000000.002\n")
	page := render(t, rows.Replace(steady("a", 60, 50)), nil)
	mustHave(t, page, "<td>1000000000.002</td><td>1000000000</td>", "from 999999999.9999 to 1000000000.002")
}

func TestTheNoisiestKeysAreDrawnFinelyAmongMany(t *testing.T) {
	all := make([]*series, maxCharts)
	for i := range all {
		all[i] = &series{id: i, Readings: 5000, Anomalies: int64(i), untimed: true, rule: plainRule()}
	}
	charts := new(page).choose(all)
	if first, last := len(charts[maxCharts-1].columns), len(charts[0].columns); first != 1000 || last != 200 {
		t.Errorf("the first chart has %d columns and the last %d", first, last)
	}
}
