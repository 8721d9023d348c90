//go:build browser

package web

import (
	"slices"
	"strings"
	"testing"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// open shows the page, and at the test's end checks that it ran cleanly and asked only its own server.
func open(t *testing.T, s *site, fragment string) *tab {
	t.Helper()
	b := newTab(t)
	b.call("Page.navigate", params{"url": s.http.URL + "/" + fragment})
	t.Cleanup(func() {
		expect(t, "the browser's complaints", strings.Join(b.complaints, "\n"), "")
		for _, url := range b.requests {
			expect(t, "a request to the page's server: "+url, strings.HasPrefix(url, s.http.URL), true)
		}
	})
	return b
}

func (b *tab) lookUp(key string) {
	b.eval(`$("#key").select()`)
	b.call("Input.insertText", params{"text": key})
	b.eval(`$("#search button").click()`)
}

const (
	figures     = `$$("#figures dd").slice(0, 3).map((dd) => dd.textContent)` // n, mean and variance
	drawnPoints = `$("#chart .reading").points.length`
)

func TestBrowserChartMovesLive(t *testing.T) {
	s := newSite(t, nil)
	s.observe(here, "pump", 10, 12)
	b := open(t, s, "#key=pump")
	b.await(`$("#status").textContent`, "warming up: 2 of 3")
	b.await(`$$("#partitions tr").map((row) => [...row.cells].slice(0, 4).map((td) => td.textContent).join(" "))`,
		"sensors:0 here 95 5,sensors:1 elsewhere 66 1,234")

	s.observe(here, "pump", 14)
	b.await(figures, "3,12,4")
	b.await(drawnPoints, "3")
	b.await(`$("#source").textContent.includes("memory")`, "true")
	b.await(`$("#chart .band").isPointInFill({x: $("#chart .band").points[0].x + 1, y: $("#chart .latest").cy.baseVal.value})`, "true")

	s.observe(here, "pump", 500, 12, 12) // no poll can see the 500
	b.await(`$("#chart .anomaly text").textContent`, "z 244")
	b.await(`$$("#events .badge").map((badge) => badge.textContent)`, "resolved: recovered,critical anomaly")

	b.call("Page.reload", params{}) // now the log has them all
	b.await(`[`+drawnPoints+`, $("#chart .anomaly text").textContent, $("#hint").textContent]`, "6,z 244,Read back from 6 records · UTC")

	s.http.Close()
	b.await(`$("#ready").textContent`, "unreachable")
}

func TestBrowserOpensOnTheWorstOfTheGroupWithItsPast(t *testing.T) {
	s := newSite(t, func(cfg *config.Config) {
		cfg.Rules[0].Overrides = []config.Override{{Keys: []string{"freezer"}, Limits: config.Limits{High: new(12.5)}}}
	})
	s.labels = record.Labels(record.AppendLabel(nil, "site", []byte("<b>north")))
	s.observe(elsewhere, "freezer", 9, 10)
	s.observe(here, "pump", 9, 10, 11, 14)
	s.observe(elsewhere, "freezer", 11, 13)
	s.postElsewhere()
	b := open(t, s, "")
	b.await(`$$("#open tr").map((row) => row.cells[0].textContent + " " + row.cells[1].textContent)`, "critical freezer,warning pump")
	b.await(`$("#open .sentence").textContent`, "heat of freezer read 13, above its limit of 12.5, since 1970-01-01 00:00:08 UTC. site=<b>north")
	b.await(`[$("#name"), $("#labels"), $("#chart text.limit"), $$("#figures dd").at(-1)].map((node) => node.textContent)`,
		"freezer,site=<b>north,limit 12.5,overrides[0], for keys freezer")
	// The readings are at 1, 2, 7 and 8 seconds.
	b.await(`((p) => p.map(({x}) => Math.round(1 + 7 * (x - p[0].x) / (p.at(-1).x - p[0].x))))([...$("#chart .reading").points])`, "1,2,7,8")
	b.await(`[$$("#chart .time").at(-1).textContent, $$("#chart .episode").length, $$("#chart .carried").length, $("#calm").hidden]`, "00:00:08,1,0,true")

	s.observe(here, "pump", 11)
	s.observe(elsewhere, "freezer", slices.Repeat([]float64{11}, 30)...) // a limit's episode outlasts a lull
	s.postElsewhere()
	b.await(`[$$("#open tr").length, $("#calm").hidden]`, "0,false")
}

func TestBrowserOffersKeysAndKeepsTheChoiceInTheURL(t *testing.T) {
	s := newSite(t, nil)
	s.observe(elsewhere, "a/b&c=d #1+%", 1, 3)
	s.observe(elsewhere, "\xfb\xff", 5)
	b := open(t, s, "")
	b.await(`$("#name").textContent`, "a/b&c=d #1+%")
	b.await(`$("#source").textContent.includes("last checkpoint")`, "true")

	b.eval(`$$("#samples a")[1].click()`)
	b.await(`$("#name").textContent`, `\xfb\xff`)
	b.eval(`window.old = true`)
	b.call("Page.reload", params{})
	b.await(`[window.old, `+figures+`]`, ",1,5,–")

	b.lookUp("nobody")
	b.await(`$("#found").hidden && $("#missing").textContent.startsWith("No such key")`, "true")
	b.eval(`history.back()`)
	b.await(`$("#found").hidden`, "false")
}

func TestBrowserShowsMarkupAsText(t *testing.T) {
	s := newSite(t, nil)
	b := open(t, s, "")
	b.await(`$("#ready").textContent`, "ready")
	for _, key := range []string{`<script>`, `</script><script>alert(1)</script>`, `"><img src=x onerror=alert(1)>`} {
		s.observe(here, key, 1, 2, 3, 99)
		b.await(`$("#events a").textContent`, key)
		b.lookUp(key)
		b.await(`$("#name").textContent`, key)
		b.await(`[$$("script").length, $$("img").length]`, "1,1")
	}
}

func TestBrowserDrawsAmountsThatAlertOnlyAbove(t *testing.T) {
	s := newSite(t, func(cfg *config.Config) {
		cfg.Rules[0].Transform, cfg.Rules[0].Direction, cfg.Rules[0].Threshold = config.TransformLog, config.DirectionAbove, 2
	})
	s.observe(here, "card", 10, 100, 1000)
	b := open(t, s, "#key=card")
	b.await(`[6, 9].map((i) => $$("#figures dd")[i].textContent)`, "up to 10,000,welford, z > 2")
	b.await(`$$("#chart .grid + .tick:not(.time)").map((tick) => tick.textContent).join(" ")`, "100 1,000 10,000")
	b.await(`$("#chart .band").points[2].y > $("#chart .grid").y1.baseVal.value`, "true") // it is open below
}

func TestBrowserShowsTheReadingOfAStuckKey(t *testing.T) {
	s := newSite(t, nil)
	s.server.Record(anomaly.Event{Type: "anomaly", Rule: "heat", Key: "pump", Signal: "stuck", Value: 66, Expected: 1.5})
	open(t, s, "").await(`$$("#events .number").slice(0, 2).map((td) => td.textContent)`, "66,–")
}

func TestBrowserFollowsAKeyFromRuleToRule(t *testing.T) {
	s := newSite(t, func(cfg *config.Config) {
		cfg.Rules = append(cfg.Rules, cfg.Rules[0])
		cfg.Rules[1].Name = "flow"
	})
	s.observe(here, "pump", 1, 2, 3, 99)
	s.server.Record(anomaly.Event{Type: "anomaly", Rule: "flow", Key: "pump"})
	b := open(t, s, "#key=pump")
	b.await(`$("#source").textContent.split(" ")[0]`, "heat")
	b.await(`$$("#samples a").map((a) => a.textContent)`, "pump")
	b.eval(`($("#rule").value = "flow", $("#rule").dispatchEvent(new Event("change")))`)
	b.await(`$("#source").textContent.split(" ")[0]`, "flow")
}

func TestBrowserDrawsExtremeSeries(t *testing.T) {
	s := newSite(t, nil)
	b := open(t, s, "")
	b.await(`$("#ready").textContent`, "ready")
	for key, values := range map[string][]float64{
		"zero": {0, 0, 0}, "flat": {7, 7, 7, 7}, "huge": {-1e144, 1e144, 0}, "tiny": {5e-324, 0, 5e-324}, "offset": {1e15, 1e15 + 1, 1e15 + 2},
	} {
		s.observe(here, key, values...)
		b.lookUp(key)
		b.await(`$("#name").textContent`, key)
		expect(t, key+" is drawn with numbers", b.eval(`!/NaN|Infinity|undefined/.test($("#found").outerHTML) && $$("#chart .grid").length > 1`), "true")
	}
}
