{{- if .Values.grafanaDashboard.enabled }}
{{- /* Grafana refuses two provisioned dashboards with one uid or title, and the sidecar keeps one file of a name. */}}
{{- $release := printf "%s-%s" .Release.Namespace (include "sigmawatch.fullname" .) }}
{{- $dashboard := .Files.Get "files/dashboard.json" | mustFromJson }}
{{- $_ := set $dashboard "uid" (printf "sigmawatch-%s" (sha256sum $release | trunc 12)) }}
{{- $_ := set $dashboard "title" (printf "sigmawatch (%s/%s)" .Release.Namespace .Release.Name) }}
{{- $current := dict "namespace" .Release.Namespace "job" (include "sigmawatch.serviceName" .) }}
{{- range $variable := $dashboard.templating.list }}
{{- with get $current $variable.name }}{{ $_ := set $variable "current" (dict "text" . "value" .) }}{{ end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Values.grafanaDashboard.namespace | empty | ternary (include "sigmawatch.fullname" .) $release }}-dashboard
  namespace: {{ .Values.grafanaDashboard.namespace | default .Release.Namespace | quote }}
  labels:
    {{- include "sigmawatch.labels" (list . .Values.grafanaDashboard.labels) | nindent 4 }}
  {{- with .Values.grafanaDashboard.annotations }}
  annotations:
    {{- include "sigmawatch.texts" . | nindent 4 }}
  {{- end }}
data:
  {{ $release }}.json: |
    {{- toPrettyJson $dashboard | nindent 4 }}
{{- end }}
