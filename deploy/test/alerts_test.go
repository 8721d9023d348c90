package test

import (
	"os/exec"
	"strings"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"sigs.k8s.io/yaml"
)

const alertsFile = chart + "/files/alerts.yaml"

func shippedAlerts(t *testing.T) []monitoringv1.Rule {
	t.Helper()
	var file monitoringv1.PrometheusRuleSpec
	decodeStrictly(t, readFile(t, alertsFile), &file)
	equal(t, "groups, of which the chart takes the first", len(file.Groups), 1)
	return file.Groups[0].Rules
}

func TestEachAlertFiresAndStaysQuiet(t *testing.T) {
	t.Parallel()
	const cases = "testdata/alerts_test.yaml"
	run(t, exec.Command("promtool", "check", "rules", "--lint-fatal", alertsFile))
	run(t, exec.Command("promtool", "test", "rules", cases))

	var file struct {
		Tests []struct {
			Checks []struct {
				Alertname string
				Expected  []struct{} `json:"exp_alerts"`
			} `json:"alert_rule_test"`
		}
	}
	must(t, yaml.Unmarshal([]byte(readFile(t, cases)), &file))
	fires, quiet := map[string]bool{}, map[string]bool{}
	for _, test := range file.Tests {
		for _, check := range test.Checks {
			fires[check.Alertname] = fires[check.Alertname] || len(check.Expected) > 0
			quiet[check.Alertname] = quiet[check.Alertname] || len(check.Expected) == 0
		}
	}
	for _, rule := range shippedAlerts(t) {
		if !fires[rule.Alert] || !quiet[rule.Alert] {
			t.Errorf("%s needs a case in which %s fires, and one in which it does not", cases, rule.Alert)
		}
	}
}

func TestRenderedAlertsAreTheTestedOnesForThisRelease(t *testing.T) {
	t.Parallel()
	want := shippedAlerts(t)
	for i := range want {
		delete(want[i].Annotations, "runbook_url") // a relative link would lead nowhere
		expr := &want[i].Expr.StrVal
		for _, selector := range selectors.FindAllString(*expr, -1) {
			if !strings.HasSuffix(selector, `{job="sigmawatch"}`) {
				t.Errorf("%s: %s would also match other releases", want[i].Alert, selector)
			}
		}
		*expr = strings.ReplaceAll(*expr, `job="sigmawatch"`, `job="`+fullName+`", namespace="`+namespace+`"`)
	}
	equal(t, "rules", render(t, "prometheusRule: {enabled: true}").alerts.Spec.Groups[0].Rules, want)
}

func TestAlertsTakeTheirSettings(t *testing.T) {
	t.Parallel()
	r := render(t, `
config: {checkpoint: {interval: 10m}}
prometheusRule:
  enabled: true
  selector: app="watch"
  alertLabels: {team: plant}
  runbookUrl: https://wiki.example/sigmawatch
  disabledAlerts: [SigmawatchDown]`)
	rules := map[string]monitoringv1.Rule{}
	for _, rule := range r.alerts.Spec.Groups[0].Rules {
		rules[rule.Alert] = rule
	}
	equal(t, "alerts", len(rules), len(shippedAlerts(t))-1)
	equal(t, "the disabled alert", rules["SigmawatchDown"].Alert, "")
	stale := rules["SigmawatchCheckpointStale"]
	equal(t, "expr", stale.Expr.StrVal, `max by (namespace, job, topic) (sigmawatch_checkpoint_age_seconds{app="watch"}) > 1800`)
	equal(t, "labels", stale.Labels, map[string]string{"severity": "warning", "team": "plant"})
	equal(t, "runbook", stale.Annotations["runbook_url"], "https://wiki.example/sigmawatch#sigmawatchcheckpointstale")
}
