{{/* The topics that the group reads, as JSON: each with where a new group starts on it, in KEDA's words. */}}
{{- define "sigmawatch.topics" -}}
{{- $start := eq (dig "kafka" "start" "earliest" .Values.config) "earliest" | ternary "earliest" "latest" }}
{{- $topics := dict }}
{{- range .Values.config.rules }}
{{- $_ := set $topics .topic $start }}
{{- if .repartition }}
{{- $_ := set $topics (printf "%s-%s-repartition" (include "sigmawatch.group" $) .name) "earliest" }}
{{- end }}
{{- end }}
{{- toJson $topics }}
{{- end }}

{{/* What all Kafka triggers share. */}}
{{- define "sigmawatch.triggerMetadata" -}}
{{- $kafka := .Values.config.kafka | default dict }}
{{- $brokers := kindIs "string" $kafka.brokers | ternary $kafka.brokers (join "," $kafka.brokers) -}}
bootstrapServers: {{ regexFindAll "[^, ]+" $brokers -1 | join "," | quote }}
consumerGroup: {{ include "sigmawatch.group" . | quote }}
lagThreshold: {{ int64 .Values.keda.lagThreshold | quote }}
# More replicas do not help a partition that stands still.
excludePersistentLag: "true"
{{- with dig "sasl" "mechanism" "" $kafka }}
sasl: {{ get (dict "plain" "plaintext" "scram-sha-256" "scram_sha256" "scram-sha-512" "scram_sha512") (lower .) }}
{{- end }}
{{- $secrets := .Values.existingSecrets.kafka }}
{{- if or ($kafka.tls | default dict | values | compact) ($secrets.ca).name ($secrets.cert).name }}
tls: enable
{{- end }}
{{- end }}

{{/* The TriggerAuthentication's spec, or nothing if Kafka needs no credentials. */}}
{{- define "sigmawatch.triggerAuthentication" -}}
{{- $kafka := .Values.config.kafka | default dict }}
{{- $secrets := .Values.existingSecrets.kafka }}
{{- $sasl := dig "sasl" "mechanism" "" $kafka }}
{{- range $what, $needed := dict "password" $sasl "ca" (dig "tls" "ca_file" "" $kafka) "cert" (dig "tls" "cert_file" "" $kafka) }}
{{- if and $needed (not (dig $what "name" "" $secrets)) }}
{{- fail (printf "KEDA needs Kafka's %s from a Secret: set existingSecrets.kafka.%s.name, or keda.authenticationRef" $what $what) }}
{{- end }}
{{- end }}
{{- $refs := list }}
{{- range $parameter, $ref := $secrets }}
{{- if $ref.name }}{{ $refs = append $refs (dict "parameter" $parameter "name" $ref.name "key" $ref.key) }}{{ end }}
{{- end }}
{{- with $refs }}
secretTargetRef:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- if and $sasl (not ($secrets.username).name) }}
env:
  - parameter: username
    name: SIGMAWATCH_KAFKA__SASL__USERNAME
    containerName: sigmawatch
{{- end }}
{{- end }}
