{{/* A duration of the daemon's config, such as 1m30s or 7d, in whole seconds, rounded up. */}}
{{- define "sigmawatch.seconds" -}}
{{- $units := dict "ns" 1e-9 "us" 1e-6 "µs" 1e-6 "ms" 1e-3 "s" 1 "m" 60 "h" 3600 "d" 86400 }}
{{- $seconds := 0.0 }}
{{- range regexFindAll "[0-9.]+[^0-9.]+" (toString .) -1 }}
{{- $count := regexFind "[0-9.]+" . }}
{{- $seconds = addf $seconds (mulf $count (get $units (trimPrefix $count .))) }}
{{- end }}
{{- ceil $seconds | int64 }}
{{- end }}

{{/* A Kubernetes quantity, such as 1.5Gi, 500M or 1e9, in bytes. */}}
{{- define "sigmawatch.bytes" -}}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := regexFind "[A-Za-z]*$" (toString .) }}
{{- if not (hasKey $units $unit) }}
{{- fail (printf "resources.limits.memory is %v: expected a size such as 512Mi or 2Gi" .) }}
{{- end }}
{{- mulf (trimSuffix $unit (toString .)) (get $units $unit) | int64 }}
{{- end }}
