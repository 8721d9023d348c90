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

// finds checks that expr has a result, with every label that text shows.
func (p promServer) finds(expr, text string) error {
	series, err := p.query(expr)
	if len(series) == 0 {
		return errors.Join(err, fmt.Errorf("no result for %s", expr))
	}
	for _, use := range labelUses.FindAllStringSubmatch(text, -1) {
		if series[0][use[1]] == "" {
			return fmt.Errorf("the result of %s has no label %q", expr, use[1])
		}
	}
	return nil
}

// readsOnlyWhatExists checks that every selector of expr matches a series.
func (p promServer) readsOnlyWhatExists(expr string) error {
	var err error
	for _, selector := range selectors.FindAllString(expr, -1) {
		err = errors.Join(err, p.finds(selector, ""))
	}
	return err
}

// startTroubledReplica starts a replica that has lost records to retention, rejects others, lacks a
// topic and is at its key limit.
func startTroubledReplica(t *testing.T) (*replica, *servers) {
	t.Helper()
	s := startServers(t, testenv.Security{})
	s.createTopics(t, "sensors", "anomalies")
	r := render(t, s.values(), `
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
	eventually(t, func() error {
		s.produce(t, "pump-07", "not JSON")
		return server.finds("rate(sigmawatch_records_rejected_total[1m]) > 0", "")
	})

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
			"SigmawatchTopicMissing": true, "SigmawatchKeyLimitReached": true,
		}
		for _, rule := range p.release.alerts.Spec.Groups[0].Rules {
			must(t, server.readsOnlyWhatExists(rule.Expr.StrVal))
			series, err := server.query(rule.Expr.StrVal)
			must(t, err)
			equal(t, rule.Alert+" holds", len(series) > 0, troubles[rule.Alert])
			if len(series) > 0 {
				must(t, server.finds(rule.Expr.StrVal, rule.Annotations["summary"]))
			}
		}
	})

	t.Run("dashboard", func(t *testing.T) {
		var board dashboard
		must(t, json.Unmarshal([]byte(p.release.dashboard.Data[namespace+"-"+fullName+".json"]), &board))
		variables := []string{"$__rate_interval", "1m"}
		for _, variable := range board.Templating.List {
			variables = append(variables, "$"+variable.Name, variable.Current.Value)
		}
		expand := strings.NewReplacer(variables...).Replace
		for _, variable := range board.Templating.List {
			if variable.Type == "query" {
				must(t, server.readsOnlyWhatExists(expand(variable.Query)))
			}
		}
		equal(t, "has panels", len(board.Panels) > 0, true)
		for _, panel := range board.Panels {
			for _, target := range panel.Targets {
				must(t, server.readsOnlyWhatExists(expand(target.Expr)))
				must(t, server.finds(expand(target.Expr), target.LegendFormat))
			}
		}
	})
}
