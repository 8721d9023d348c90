{{- $most := .Values.keda.enabled | ternary .Values.keda.maxReplicaCount .Values.replicaCount }}
{{- if and .Values.podDisruptionBudget.enabled (gt (int $most) 1) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "sigmawatch.metadata" (list .) | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  # While Kafka is away every pod is unready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "sigmawatch.selectorLabels" . | nindent 6 }}
{{- end }}
