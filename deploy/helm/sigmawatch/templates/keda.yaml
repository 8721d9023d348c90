{{- if .Values.keda.enabled }}
{{- $keda := .Values.keda }}
{{- if gt (int $keda.minReplicaCount) (int $keda.maxReplicaCount) }}
{{- fail "keda.minReplicaCount must not be above keda.maxReplicaCount" }}
{{- end }}
{{- $authenticationRef := $keda.authenticationRef }}
{{- if not $authenticationRef }}
{{- with include "sigmawatch.triggerAuthentication" . }}
{{- $authenticationRef = dict "name" (include "sigmawatch.fullname" $) }}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "sigmawatch.metadata" (list $) | nindent 2 }}
spec:
  {{- . | trim | nindent 2 }}
---
{{- end }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ include "sigmawatch.scaledObjectName" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sigmawatch.labels" (list .) | nindent 4 }}
spec:
  scaleTargetRef:
    name: {{ include "sigmawatch.fullname" . | quote }}
  minReplicaCount: {{ int $keda.minReplicaCount }}
  maxReplicaCount: {{ int $keda.maxReplicaCount }}
  {{- with $keda.behavior }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        {{- toYaml . | nindent 8 }}
  {{- end }}
  triggers:
    {{- range $topic, $start := include "sigmawatch.topics" . | fromJson }}
    {{- $metadata := mergeOverwrite
      (include "sigmawatch.triggerMetadata" $ | fromYaml)
      (dict "topic" $topic "offsetResetPolicy" $start)
      (include "sigmawatch.texts" $keda.metadata | fromYaml) }}
    - type: kafka
      metadata:
        {{- toYaml $metadata | nindent 8 }}
      {{- with $authenticationRef }}
      authenticationRef:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
{{- end }}
