package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"sigmawatch/internal/testenv"
)

// selectors finds the series that a query reads: metric names, with their matchers.
var selectors = regexp.MustCompile(`\b(?:sigmawatch|process|go)_\w+(?:\{[^}]*\})?|\w+\{[^}]*\}`)

// labelUses finds the labels that a legend or an alert's summary shows.
var labelUses = regexp.MustCompile(`\{\{(?: \$labels\.)?(\w+) ?\}\}`)

type dashboard struct {
	Templating struct {
		List []struct {
			Name, Type, Query string
			Current           struct{ Value string }
		}
	}
	Panels []struct {
		Targets []struct{ Expr, LegendFormat string }
	}
}

// promServer is the address of a running server.
type promServer string

// startPrometheus scrapes p with the labels that the operator gives to a ServiceMonitor's targets.
func startPrometheus(t *testing.T, p *replica) promServer {
	t.Helper()
	dir, address, r := t.TempDir(), freeAddress(t), p.release
	rules, err := json.Marshal(r.alerts.Spec)
	must(t, err)
	writeFile(t, filepath.Join(dir, "rules.yaml"), string(rules))
	config := writeFile(t, filepath.Join(dir, "config.yaml"), fmt.Sprintf(`
global: {scrape_interval: 1s}
rule_files: [rules.yaml]
scrape_configs:
  - job_name: %s
    metrics_path: %s
    static_configs: [{targets: [%q], labels: {namespace: %s}}]`,
		r.service.Name, r.monitor.Spec.Endpoints[0].Path, p.address, r.service.Namespace))
	start(t, exec.Command("prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", address))
	return promServer(address)
}

// query returns the labels of each series in the result.
func (p promServer) query(expr string) ([]map[string]string, error) {
	body, err := get("http://"+string(p)+"/api/v1/query?query="+url.QueryEscape(expr), http.StatusOK)
	if err != nil {
		return nil, err
	}
	var answer struct {
		Data struct {
			Result []struct{ Metric map[string]string }
		}
	}
	err = json.Unmarshal([]byte(body), &answer)
	var series []map[string]string
	for _, result := range answer.Data.Result {
		series = append(series, result.Metric)
	}
	return series, err
}

// expect waits until expr has a result, with every label that text shows, or until it has none. Waiting
// rides out a scrape that has timed out on a busy machine.
func (p promServer) expect(t *testing.T, expr, text string, result bool) {
	t.Helper()
	eventually(t, func() error {
		series, err := p.query(expr)
		if err != nil || (len(series) > 0) != result {
			return errors.Join(err, fmt.Errorf("%s has %d results", expr, len(series)))
		}
		for _, use := range labelUses.FindAllStringSubmatch(text, -1) {
			if result && series[0][use[1]] == "" {
				return fmt.Errorf("the result of %s has no label %q", expr, use[1])
			}
		}
		return nil
	})
}

// expectSeries checks that every selector of expr matches a series.
func (p promServer) expectSeries(t *testing.T, expr string) {
	t.Helper()
	for _, selector := range selectors.FindAllString(expr, -1) {
		p.expect(t, selector, "", true)
	}
}

// startTroubledReplica starts a replica that has lost records to retention, rejects others, lacks a
// topic and its Alertmanager, and is at its key limit.
func startTroubledReplica(t *testing.T) (*replica, *servers) {
	t.Helper()
	s := startServers(t, testenv.Security{})
	s.createTopics(t, "sensors", "anomalies")
	r := render(t, s.values(), "config: {output: {alertmanager: {urls: ['http://"+freeAddress(t)+"']}}}", `
config: {rules: [{name: readings, topic: sensors, max_keys: 1}, {name: idle, topic: absent}]}
serviceMonitor: {enabled: true}
prometheusRule: {enabled: true}
grafanaDashboard: {enabled: true}`)
	p := startReplica(t, r, nil)
	s.produceAnomaly(t, "pump-07")
	p.awaitMetric(t, firstAnomaly)
	p.terminate(t)

	s.produce(t, "pump-07", `{"value": 71}`, `{"value": 72}`)
	s.produce(t, "pump-08", `{"value": 71}`)
	deleted, err := s.admin.DeleteRecords(t.Context(), kadm.OffsetsList{{Topic: "sensors", At: 203}}.Offsets())
	must(t, err)
	must(t, deleted.Error())
	p = startReplica(t, r, nil)
	p.awaitMetric(t, `sigmawatch_records_lost_total{topic="sensors"} 2`)
	return p, s
}

func TestQueriesInARealPrometheus(t *testing.T) {
	t.Parallel()
	p, s := startTroubledReplica(t)
	server := startPrometheus(t, p)
	server.expectSeries(t, "sigmawatch_records_rejected_total") // a rate needs a sample from before
	s.produce(t, "pump-07", "not JSON")

	t.Run("metrics", func(t *testing.T) {
		text, err := p.metrics()
		must(t, err)
		lint := exec.Command("promtool", "check", "metrics")
		lint.Stdin = strings.NewReader(text)
		run(t, lint)
	})

	t.Run("alerts", func(t *testing.T) {
		troubles := map[string]bool{
			"SigmawatchRecordsLost": true, "SigmawatchRejectsRising": true,
			"SigmawatchTopicMissing": true, "SigmawatchKeyLimitReached": true, "SigmawatchAlertsUndelivered": true,
		}
		for _, rule := range p.release.alerts.Spec.Groups[0].Rules {
			server.expectSeries(t, rule.Expr.StrVal)
			server.expect(t, rule.Expr.StrVal, rule.Annotations["summary"], troubles[rule.Alert])
		}
	})

	t.Run("dashboard", func(t *testing.T) {
		var board dashboard
		must(t, json.Unmarshal([]byte(p.release.dashboard.Data[namespace+"-"+fullName+".json"]), &board))
		variables := []string{"$__rate_interval", "5m"}
		for _, variable := range board.Templating.List {
			variables = append(variables, "$"+variable.Name, variable.Current.Value)
		}
		expand := strings.NewReplacer(variables...).Replace
		for _, variable := range board.Templating.List {
			if variable.Type == "query" {
				server.expectSeries(t, expand(variable.Query))
			}
		}
		equal(t, "has panels", len(board.Panels) > 0, true)
		for _, panel := range board.Panels {
			for _, target := range panel.Targets {
				server.expectSeries(t, expand(target.Expr))
				server.expect(t, expand(target.Expr), target.LegendFormat, true)
			}
		}
	})
}
