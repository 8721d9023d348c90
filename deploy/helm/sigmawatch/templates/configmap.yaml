{{- /* Those in use stay, so that the old pods can be replaced if the new ones never become ready. The next upgrade drops them. */}}
{{- $all := include "sigmawatch.configMapsInUse" . | fromJson }}
{{- range $name, $data := set $all (include "sigmawatch.configMapName" .) (include "sigmawatch.files" . | fromYaml) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ quote $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "sigmawatch.labels" (list $) | nindent 4 }}
  annotations:
    {{- /* Argo CD looks nothing up. With this it keeps the old one until the new pods are healthy. */}}
    argocd.argoproj.io/sync-options: PruneLast=true
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
