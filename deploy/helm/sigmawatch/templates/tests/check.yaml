apiVersion: v1
kind: Pod
metadata:
  name: {{ include "sigmawatch.fullname" . | trunc 57 | trimSuffix "-" }}-check
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sigmawatch.labels" (list . .Values.podLabels (dict "app.kubernetes.io/component" "test")) | nindent 4 }}
  annotations:
    {{- /* The pod stays until the next test, for `helm test --logs`. */}}
    {{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation" }}
    {{- include "sigmawatch.texts" (merge $hook (.Values.podAnnotations | default dict)) | nindent 4 }}
spec:
  {{- include "sigmawatch.pod" . | nindent 2 }}
  {{- with (.Values.affinity).nodeAffinity }}
  affinity:
    nodeAffinity:
      {{- toYaml . | nindent 6 }}
  {{- end }}
  restartPolicy: Never
  containers:
    - name: check
      args: [check, --config, {{ include "sigmawatch.configPath" . }}]
      {{- include "sigmawatch.container" . | nindent 6 }}
