{{/* The config file, but for the list of members. */}}
{{- define "cleat.config" -}}
{{- $name := include "cleat.name" . -}}
{{- $hosts := list $name (printf "%s.%s" $name .Release.Namespace) (printf "*.%s-peers" $name) "*.svc" "*.svc.cluster.local" -}}
{{- $config := dict "peer_listen" ":7877" "peer_secret_file" "../secrets/peer-secret" "admin_key" "../secrets/admin.key.pub" -}}
{{- with .Values.tls.serverName }}{{ $hosts = append $hosts . }}{{ end -}}
{{- $_ := set $config "allowed_hosts" $hosts -}}

{{- if include "cleat.hasClientTls" . -}}
  {{- $_ = merge $config (dict "tls_cert" "../tls/tls.crt" "tls_key" "../tls/tls.key") -}}
  {{- if .Values.tls.clientCertificates }}{{ $_ = set $config "tls_client_ca" "../tls/ca.crt" }}{{ end -}}
{{- else if .Values.tls.clientCertificates -}}
  {{- fail "tls.clientCertificates needs tls.secretName and tls.clients." -}}
{{- end -}}
{{- if and .Values.tls.secretName .Values.tls.peers -}}
  {{- $_ = merge $config (dict "peer_tls_cert" "../tls/tls.crt" "peer_tls_key" "../tls/tls.key" "peer_tls_ca" "../tls/ca.crt") -}}
  {{- $_ = set $config "peer_tls_name" (include "cleat.serverName" .) -}}
{{- end -}}

{{- $budget := include "cleat.budgetMiB" . -}}
{{- with .Values.maxStateBytes -}}
  {{- $wanted := include "cleat.MiB" . -}}
  {{- if gt (int $wanted) (int $budget) -}}
    {{- fail (printf "maxStateBytes is %s, but a memory limit of %s holds a state of %sMi at most." . $.Values.resources.limits.memory $budget) -}}
  {{- end -}}
  {{- $_ = set $config "max_state_bytes" (printf "%sMiB" $wanted) -}}
{{- end -}}

{{- with deepCopy .Values.policies -}}
  {{- if .client_policies -}}
    {{- $_ = set . "client_policies" (append .client_policies (dict "keys" "../secrets/admin.key.pub" "locks" "helm-test")) -}}
  {{- end -}}
  {{- $_ = set $config "service" . -}}
{{- end -}}

{{- $own := dict "cluster" "members" "maxstatebytes" "maxStateBytes" "service" "policies" -}}
{{- range $key, $value := .Values.config -}}
  {{- $word := regexReplaceAll "[-_]" (lower $key) "" -}}
  {{- with get $own $word }}{{ fail (printf "Set %s, not config.%s." . $key) }}{{ end -}}
  {{- if has $word (list "id" "data" "listen" "safestop" "peeroldsecretfile") -}}
    {{- fail (printf "config.%s would have no effect, as the pods' variables set it." $key) -}}
  {{- end -}}
  {{- $_ = set $config (snakecase $key) $value -}}
{{- end -}}
{{- toYaml $config -}}
{{- end -}}

{{/* A size such as 1.5Gi, in whole MiB. */}}
{{- define "cleat.MiB" -}}
{{- $bytes := dict "M" 1e6 "G" 1e9 "T" 1e12 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- divf (mulf (regexFind "[0-9.]+" .) (get $bytes (regexFind "[A-Za-z]+" .))) 1048576 | floor | int -}}
{{- end -}}

{{/* The largest state that a member takes on under its memory limit, as src/server/memory.ts has it. */}}
{{- define "cleat.budgetMiB" -}}
{{- $limit := include "cleat.MiB" .Values.resources.limits.memory | int -}}
{{- if lt $limit 256 }}{{ fail "resources.limits.memory must be at least 256Mi." }}{{ end -}}
{{- div (sub (div (mul (sub $limit 128) 3) 4) 32) 2 -}}
{{- end -}}
