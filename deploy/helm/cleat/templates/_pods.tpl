{{/* What every pod has. It meets the restricted level of pod security. */}}
{{- define "cleat.pod" -}}
automountServiceAccountToken: false
# Those would be variables that start with CLEAT_, as settings do.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range list "nodeSelector" "tolerations" "priorityClassName" }}
{{- if get $.Values . }}
{{ toYaml (pick $.Values .) }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "cleat.container" -}}
name: cleat
image: {{ include "cleat.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end -}}

{{- define "cleat.memberResources" -}}
{{- $resources := deepCopy .Values.resources -}}
{{- toYaml (merge $resources (dict "requests" (pick $resources.limits "memory"))) -}}
{{- end -}}

{{/* Takes `size` and `className`. */}}
{{- define "cleat.claim" -}}
accessModes: [ReadWriteOnce]
{{- with .className }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests: { storage: {{ .size }} }
{{- end -}}

{{/* A pod that runs `script` as an admin. It also takes `root`, and `claim` to have at /backups. */}}
{{- define "cleat.adminPod" -}}
{{- $root := .root -}}
{{- $name := include "cleat.name" $root -}}
{{- $hasTls := include "cleat.hasClientTls" $root -}}
{{ include "cleat.pod" $root }}
restartPolicy: Never
containers:
  - {{ include "cleat.container" $root | indent 4 | trim }}
    command:
      - sh
      - -euc
      - |
        [ ! -e /etc/cleat/admin/admin.key ] || export CLEAT_KEY=/etc/cleat/admin/admin.key
        [ ! -s /etc/cleat/tls/ca.crt ] || export CLEAT_CA=/etc/cleat/tls/ca.crt
        {{- .script | nindent 8 }}
    env:
      - name: CLEAT_ENDPOINTS
        value: {{ if $hasTls }}https://{{ include "cleat.serverName" $root }}{{ else }}{{ $name }}{{ end }}:7777
    terminationMessagePolicy: FallbackToLogsOnError
    resources:
      requests: { cpu: 50m, memory: 128Mi }
      limits: { memory: 256Mi }
    volumeMounts:
      - { name: admin, mountPath: /etc/cleat/admin, readOnly: true }
      {{- if $hasTls }}
      - { name: tls, mountPath: /etc/cleat/tls, readOnly: true }
      {{- end }}
      {{- if .claim }}
      - { name: backups, mountPath: /backups }
      {{- end }}
volumes:
  - name: admin
    secret: { secretName: {{ include "cleat.adminSecret" $root | quote }}, optional: true, defaultMode: 288 }
  {{- if $hasTls }}
  - name: tls
    secret: { secretName: {{ quote $root.Values.tls.secretName }}, optional: true, items: [{ key: ca.crt, path: ca.crt }] }
  {{- end }}
  {{- with .claim }}
  - name: backups
    persistentVolumeClaim: { claimName: {{ quote . }} }
  {{- end }}
{{- end -}}
