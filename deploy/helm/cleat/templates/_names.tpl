{{/* The StatefulSet's and the service's. It leaves room for the suffixes of pods and jobs. */}}
{{- define "cleat.name" -}}
{{- ternary .Release.Name (printf "%s-cleat" .Release.Name) (contains "cleat" .Release.Name) | trunc 36 | trimSuffix "-" -}}
{{- end -}}

{{/* A selector cannot change, and this is the one that deploy/kubernetes.yaml has always had. */}}
{{- define "cleat.labels" -}}
{ app.kubernetes.io/name: {{ include "cleat.name" . }} }
{{- end -}}

{{/* For the pods that are no members, which the service and the disruption budget must not select. */}}
{{- define "cleat.jobLabels" -}}
{ app.kubernetes.io/name: {{ include "cleat.name" . }}-job }
{{- end -}}

{{- define "cleat.image" -}}
{{- $repository := required "Set image.repository to where you have pushed Cleat's image." .Values.image.repository -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{- printf "%s:%v" $repository (ternary (int64 $tag) $tag (kindIs "float64" $tag)) -}}
{{- end -}}

{{- define "cleat.membersSecret" -}}
{{- .Values.secrets.members | default (include "cleat.name" .) -}}
{{- end -}}

{{- define "cleat.adminSecret" -}}
{{- .Values.secrets.admin | default (printf "%s-admin" (include "cleat.name" .)) -}}
{{- end -}}

{{- define "cleat.backupClaim" -}}
{{- .Values.backup.existingClaim | default (printf "%s-backups" (include "cleat.name" .)) -}}
{{- end -}}

{{- define "cleat.serverName" -}}
{{- .Values.tls.serverName | default (printf "%s.%s.svc" (include "cleat.name" .) .Release.Namespace) -}}
{{- end -}}

{{/* Empty unless the client port takes TLS. */}}
{{- define "cleat.hasClientTls" -}}
{{- if and .Values.tls.secretName .Values.tls.clients }}true{{ end -}}
{{- end -}}

{{/* Each member's peer address, by its id. */}}
{{- define "cleat.members" -}}
{{- $name := include "cleat.name" . -}}
{{- range until (int .Values.members) }}
{{ $name }}-{{ . }}: {{ $name }}-{{ . }}.{{ $name }}-peers:7877
{{- end -}}
{{- end -}}
