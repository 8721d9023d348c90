{{- /* Before 4.1, Helm deletes the pod before `helm test --logs` can read it. */}}
{{- $logsComeFirst := semverCompare ">=4.1.0-0" .Capabilities.HelmVersion.Version }}
{{- include "sigmawatch.checkPod" (dict "root" . "hook" "test"
  "name" (printf "%s-check" (include "sigmawatch.fullname" . | trunc 57 | trimAll "-"))
  "deleteAfter" ($logsComeFirst | ternary (list "hook-succeeded" "hook-failed") list)) }}
