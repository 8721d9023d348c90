{{/* What the chart asks of the cluster. Under `helm template`, every lookup finds nothing. */}}

{{/* The ConfigMaps that the release's pods mount now, as JSON of name: data. */}}
{{- define "sigmawatch.configMapsInUse" -}}
{{- $selector := include "sigmawatch.selectorLabels" . | fromYaml }}
{{- $inUse := dict }}
{{- range (lookup "apps/v1" "ReplicaSet" .Release.Namespace "").items }}
{{- if and .spec.replicas (deepEqual $selector (omit (.spec.selector.matchLabels | default dict) "pod-template-hash")) }}
{{- range .spec.template.spec.volumes }}
{{- with and (eq .name "config") .configMap (lookup "v1" "ConfigMap" $.Release.Namespace .configMap.name) }}
{{- $_ := set $inUse .metadata.name .data }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- toJson $inUse }}
{{- end }}

{{/*
Under KEDA: the present number of replicas, or nothing if the manifest can do without. A field that
leaves the manifest is reset, this one to 1. So it stays from the upgrade that turns KEDA on, until
server-side apply shows that the autoscaler has taken it over. It is never added later, because a
rollback would then remove it.
*/}}
{{- define "sigmawatch.inheritedReplicas" -}}
{{- with $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "sigmawatch.fullname" .) }}
{{- $inManifest := or
  (hasKey ($live.metadata.annotations | default dict) "sigmawatch/replicas")
  (not (lookup "keda.sh/v1alpha1" "ScaledObject" $.Release.Namespace (include "sigmawatch.scaledObjectName" $))) }}
{{- range $live.metadata.managedFields }}
{{- if and (eq .operation "Apply") (dig "f:spec" "f:selector" false .fieldsV1 | kindIs "map") }}
{{- $inManifest = hasKey (get .fieldsV1 "f:spec") "f:replicas" }}
{{- end }}
{{- end }}
{{- if $inManifest }}{{ $live.spec.replicas }}{{ end }}
{{- end }}
{{- end }}

{{/* Helm does not uninstall what a hook has left. With this, it goes when the Deployment does. */}}
{{- define "sigmawatch.ownedByDeployment" -}}
{{- with (lookup "apps/v1" "Deployment" .Release.Namespace (include "sigmawatch.fullname" .)).metadata -}}
ownerReferences:
  - {apiVersion: apps/v1, kind: Deployment, name: {{ quote .name }}, uid: {{ quote .uid }}}
{{- end }}
{{- end }}

{{/* The daemon's service account, unless the upgrade has yet to create it. */}}
{{- define "sigmawatch.serviceAccountBeforeUpgrade" -}}
{{- $name := include "sigmawatch.serviceAccountName" . }}
{{- if and .Values.serviceAccount.create (not (lookup "v1" "ServiceAccount" .Release.Namespace $name)) }}default{{ else }}{{ $name }}{{ end }}
{{- end }}
