apiVersion: v1
kind: Service
metadata:
  {{- include "sigmawatch.metadata" (list . (include "sigmawatch.selectorLabels" . | fromYaml)) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- include "sigmawatch.texts" . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  # A pod is unready while Kafka is away, which is when its metrics matter most.
  publishNotReadyAddresses: true
  selector:
    {{- include "sigmawatch.selectorLabels" . | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.service.port }}
      targetPort: http
