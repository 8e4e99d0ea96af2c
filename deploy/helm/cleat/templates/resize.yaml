{{/*
Tells the cluster of a new number of members, before any pod comes or goes: a new pod is not ready until it has been
added, and one that goes without being removed would count as down.

If Helm sees that the number changes, the job must succeed. In a rollback, or where Helm cannot look, it passes over
a cluster that is down, so that it never stands in the way of mending one.
*/}}
{{- if not .Values.restore }}
{{- $name := include "cleat.name" . }}
{{- $running := lookup "apps/v1" "StatefulSet" .Release.Namespace $name }}
{{- $list := list }}
{{- range $id, $address := include "cleat.members" . | fromYaml }}{{ $list = append $list (printf "%s=%s" $id $address) }}{{ end }}
{{- $set := printf "cleat member set %s" (join "," $list) }}
{{- $try := printf "cleat status || { sleep 3; cleat status; } || exit 0\n%s" $set }}
{{- $scripts := dict "pre-rollback" $try }}
{{- if not (dig "spec" "replicas" 0 $running) }}
{{- $_ := set $scripts "pre-upgrade" $try }}
{{- else if ne (int $running.spec.replicas) (int .Values.members) }}
{{- $_ := set $scripts "pre-upgrade" $set }}
{{- end }}
{{- range $hook, $script := $scripts }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}-{{ $hook }}
  labels: {{ include "cleat.jobLabels" $ }}
  annotations: { helm.sh/hook: {{ $hook }}, helm.sh/hook-delete-policy: "before-hook-creation,hook-succeeded" }
spec:
  backoffLimit: 2
  template:
    metadata:
      labels: {{ include "cleat.jobLabels" $ }}
    spec:
      {{- include "cleat.adminPod" (dict "root" $ "script" $script) | nindent 6 }}
{{- end }}
{{- end }}
