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
{{- with include "sigmawatch.mechanism" . }}
sasl: {{ get (dict "plain" "plaintext" "aws-msk-iam" "oauthbearer") . | default (replace "-sha-" "_sha" .) }}
{{- if eq . "aws-msk-iam" }}
saslTokenProvider: aws_msk_iam
{{- $region := regexFind `\.[a-z0-9-]+\.amazonaws\.com` $brokers | trimSuffix ".amazonaws.com" | trimPrefix "." }}
awsRegion: {{ ($.Values.keda.metadata).awsRegion | default $region | required "the brokers' names hold no AWS region: set keda.metadata.awsRegion" | quote }}
{{- end }}
{{- end }}
{{- $secrets := .Values.existingSecrets.kafka }}
{{- if or ($kafka.tls | default dict | values | compact) ($secrets.ca).name ($secrets.cert).name }}
tls: enable
{{- end }}
{{- end }}

{{/*
What KEDA needs of the config and does not take from a trigger, as JSON of parameter: {name, value}.
It can read the pod's variables, so they repeat these keys.
*/}}
{{- define "sigmawatch.triggerVariables" -}}
{{- $sasl := dig "kafka" "sasl" dict .Values.config }}
{{- $oauth := $sasl.oauth | default dict }}
{{- $extensions := list }}
{{- range $name, $value := $oauth.extensions }}{{ $extensions = append $extensions (printf "%s=%v" $name $value) }}{{ end }}
{{- $variables := dict }}
{{- range list
  (list "username" "USERNAME" $sasl.username)
  (list "username" "OAUTH__CLIENT_ID" $oauth.client_id)
  (list "oauthTokenEndpointUri" "OAUTH__TOKEN_URL" $oauth.token_url)
  (list "scopes" "OAUTH__SCOPES" (join "," $oauth.scopes))
  (list "oauthExtensions" "OAUTH__EXTENSIONS" (join "," $extensions)) }}
{{- if last . }}
{{- $_ := set $variables (first .) (dict "name" (printf "SIGMAWATCH_KAFKA__SASL__%s" (index . 1)) "value" (last .)) }}
{{- end }}
{{- end }}
{{- toJson $variables }}
{{- end }}

{{/* The TriggerAuthentication's spec, or nothing if Kafka needs no credentials. */}}
{{- define "sigmawatch.triggerAuthentication" -}}
{{- $kafka := .Values.config.kafka | default dict }}
{{- $mechanism := include "sigmawatch.mechanism" . }}
{{- $secrets := deepCopy .Values.existingSecrets.kafka }}
{{- $password := "kafka.password" }}
{{- if eq $mechanism "oauthbearer" }}
{{- $oauth := .Values.existingSecrets.oauth | default dict }}
{{- $_ := set $secrets "username" ($oauth.clientId | default dict) }}
{{- $_ := set $secrets "password" ($oauth.clientSecret | default dict) }}
{{- $password = "oauth.clientSecret" }}
{{- end }}
{{- range list
  (list "password" $password (and $mechanism (ne $mechanism "aws-msk-iam")))
  (list "ca" "kafka.ca" (dig "tls" "ca_file" "" $kafka))
  (list "cert" "kafka.cert" (dig "tls" "cert_file" "" $kafka)) }}
{{- if and (last .) (not (dig (first .) "name" "" $secrets)) }}
{{- fail (printf "KEDA needs Kafka's %s from a Secret: set existingSecrets.%s.name, or keda.authenticationRef" (first .) (index . 1)) }}
{{- end }}
{{- end }}
{{- $refs := list }}
{{- range $parameter, $ref := $secrets }}
{{- if $ref.name }}{{ $refs = append $refs (dict "parameter" $parameter "name" $ref.name "key" $ref.key) }}{{ end }}
{{- end }}
{{- $env := list }}
{{- range $parameter, $variable := include "sigmawatch.triggerVariables" . | fromJson }}
{{- if not (dig $parameter "name" "" $secrets) }}
{{- $env = append $env (dict "parameter" $parameter "name" $variable.name "containerName" "sigmawatch") }}
{{- end }}
{{- end }}
{{- range $field, $value := dict "secretTargetRef" $refs "env" $env }}
{{- if $value }}
{{ dict $field $value | toYaml }}
{{- end }}
{{- end }}
{{- if eq $mechanism "aws-msk-iam" }}
podIdentity:
  provider: aws
  identityOwner: {{ hasKey (.Values.serviceAccount.annotations | default dict) "eks.amazonaws.com/role-arn" | ternary "workload" "keda" }}
{{- end }}
{{- end }}
