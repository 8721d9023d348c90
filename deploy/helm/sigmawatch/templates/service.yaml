apiVersion: v1
kind: Service
metadata:
  name: {{ include "sigmawatch.serviceName" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sigmawatch.labels" (list . (include "sigmawatch.selectorLabels" . | fromYaml)) | nindent 4 }}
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
