{{- if .Values.prometheusRule.enabled }}
{{- /* files/alerts.yaml is a plain rule file, which Compose loads as it is. Here it is fitted to the release. */}}
{{- $values := .Values.prometheusRule }}
{{- $selector := $values.selector | default (printf "job=%q, namespace=%q" (include "sigmawatch.serviceName" .) .Release.Namespace) }}
{{- $stale := include "sigmawatch.seconds" (dig "checkpoint" "interval" "10s" .Values.config) | mul 3 | max 300 }}
{{- $group := first (.Files.Get "files/alerts.yaml" | fromYaml).groups }}
{{- $unknown := $values.disabledAlerts | default list }}
{{- $rules := list }}
{{- range $rule := $group.rules }}
{{- if eq $rule.alert "SigmawatchCheckpointStale" }}
{{- $_ := set $rule "expr" (replace "> 300" (printf "> %d" $stale) $rule.expr) }}
{{- end }}
{{- $_ := set $rule "expr" (replace `job="sigmawatch"` $selector $rule.expr) }}
{{- if $values.runbookUrl }}
{{- $_ := set $rule.annotations "runbook_url" (replace "docs/monitoring.md" $values.runbookUrl $rule.annotations.runbook_url) }}
{{- else }}
{{- $_ := unset $rule.annotations "runbook_url" }}
{{- end }}
{{- $_ := mergeOverwrite $rule.labels (include "sigmawatch.texts" $values.alertLabels | fromYaml) }}
{{- if has $rule.alert $unknown }}
{{- $unknown = without $unknown $rule.alert }}
{{- else }}
{{- $rules = append $rules $rule }}
{{- end }}
{{- end }}
{{- with $unknown }}
{{- fail (printf "prometheusRule.disabledAlerts: there is no alert %s; docs/monitoring.md lists them" (first .)) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "sigmawatch.metadata" (list . $values.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
