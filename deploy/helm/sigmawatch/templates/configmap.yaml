apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sigmawatch.metadata" (list .) | nindent 2 }}
data:
  {{- include "sigmawatch.files" . | nindent 2 }}
