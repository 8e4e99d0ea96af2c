{{- if .Values.restore }}
{{- $name := include "cleat.name" . }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-{{ $name }}-0
  labels: {{ include "cleat.labels" . }}
  annotations: { helm.sh/resource-policy: keep }
spec:
  {{- include "cleat.claim" .Values.storage | nindent 2 }}
---
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}-restore
  labels: {{ include "cleat.jobLabels" . }}
spec:
  {{- include "cleat.pod" . | nindent 2 }}
  terminationGracePeriodSeconds: 1
  containers:
    - {{ include "cleat.container" . | indent 6 | trim }}
      command: [sleep, infinity]
      env:
        # A restore loads the whole state, so it gets the heap that a member has.
        - { name: NODE_OPTIONS, value: --max-old-space-size={{ add 32 (mul 2 (include "cleat.budgetMiB" .)) }} }
      resources:
        {{- include "cleat.memberResources" . | nindent 8 }}
      volumeMounts:
        - { name: data, mountPath: /var/lib/cleat }
        {{- if .Values.backup.enabled }}
        - { name: backups, mountPath: /backups, readOnly: true }
        {{- end }}
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: data-{{ $name }}-0 }
    {{- if .Values.backup.enabled }}
    - name: backups
      persistentVolumeClaim: { claimName: {{ include "cleat.backupClaim" . | quote }} }
    {{- end }}
{{- end }}
