{{- define "cleat.backupScript" -}}
cleat backup "/backups/$(date -u +%Y-%m-%dT%H-%M-%SZ).backup"
set -- /backups/*Z.backup
while [ $# -gt {{ int .Values.backup.keep }} ]; do rm -v "$1"; shift; done
{{- end }}

{{- define "cleat.backupJob" -}}
backoffLimit: 5
activeDeadlineSeconds: 3000
template:
  metadata:
    labels: {{ include "cleat.jobLabels" . }}
  spec:
    {{- $script := include "cleat.backupScript" . }}
    {{- include "cleat.adminPod" (dict "root" . "script" $script "claim" (include "cleat.backupClaim" .)) | nindent 4 }}
{{- end }}

{{- if .Values.backup.enabled }}
{{- $name := include "cleat.name" . }}
{{- $claim := include "cleat.backupClaim" . }}
{{- $job := include "cleat.backupJob" . }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ $name }}-backup
  labels: {{ include "cleat.jobLabels" . }}
spec:
  schedule: {{ quote .Values.backup.schedule }}
  suspend: {{ .Values.restore }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      {{- $job | nindent 6 }}
{{- if not .Values.backup.existingClaim }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ $claim }}
  labels: {{ include "cleat.jobLabels" . }}
  annotations: { helm.sh/resource-policy: keep }
spec:
  {{- include "cleat.claim" .Values.backup | nindent 2 }}
{{- if ne (lookup "v1" "PersistentVolumeClaim" .Release.Namespace $claim | dig "status" "phase" "") "Bound" }}
---
# Most storage classes bind a claim only once a pod uses it, and `helm --wait` waits for that.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}-first-backup-{{ sha256sum $job | trunc 6 }}
  labels: {{ include "cleat.jobLabels" . }}
spec:
  {{- $job | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
