{{- define "sigmawatch.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "sigmawatch.fullname" -}}
{{- $name := include "sigmawatch.name" . }}
{{- $full := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $full | replace "." "-" | trunc 63 | trimAll "-" }}
{{- end }}

{{/* Unlike other names, it must start with a letter. The Prometheus Operator makes it the job label. */}}
{{- define "sigmawatch.serviceName" -}}
{{ regexReplaceAll "^([0-9])" (include "sigmawatch.fullname" .) "svc-${1}" | trunc 63 | trimAll "-" }}
{{- end }}

{{/* KEDA names its autoscaler keda-hpa-NAME, and refuses more than 63 characters. */}}
{{- define "sigmawatch.scaledObjectName" -}}
{{ include "sigmawatch.fullname" . | trunc 54 | trimAll "-" }}
{{- end }}

{{- define "sigmawatch.serviceAccountName" -}}
{{ .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "sigmawatch.fullname" .) "default") }}
{{- end }}

{{/* Selects the daemon's pods and those that check it. */}}
{{- define "sigmawatch.releaseLabels" -}}
app.kubernetes.io/name: {{ include "sigmawatch.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Selects the daemon's pods alone. */}}
{{- define "sigmawatch.selectorLabels" -}}
{{ include "sigmawatch.releaseLabels" . }}
app.kubernetes.io/component: daemon
{{- end }}

{{/* Takes (list $ extraLabels...). The chart's own labels win, since selectors rest on them. */}}
{{- define "sigmawatch.labels" -}}
{{- $root := first . }}
{{- $labels := dict }}
{{- range rest . }}{{ $labels = mergeOverwrite $labels (. | default dict) }}{{ end }}
{{- $labels = mergeOverwrite $labels (include "sigmawatch.releaseLabels" $root | fromYaml) (dict
  "app.kubernetes.io/version" $root.Chart.AppVersion
  "app.kubernetes.io/managed-by" $root.Release.Service
  "helm.sh/chart" (printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_")) }}
{{- include "sigmawatch.texts" $labels }}
{{- end }}

{{/* A map with every value as a string: `--set labels.x=1` gives a number, which Kubernetes refuses. */}}
{{- define "sigmawatch.texts" -}}
{{- $texts := dict }}
{{- range $key, $value := . }}
{{- $_ := set $texts $key (kindIs "string" $value | ternary $value (toJson $value)) }}
{{- end }}
{{- toYaml $texts }}
{{- end }}

{{/* Takes (list $ extraLabels...). */}}
{{- define "sigmawatch.metadata" -}}
{{- $root := first . -}}
name: {{ include "sigmawatch.fullname" $root | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "sigmawatch.labels" . | nindent 2 }}
{{- end }}
