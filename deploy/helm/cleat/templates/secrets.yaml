{{/*
These are hooks, and are made only if they are missing. So they are not the release's, and no upgrade, rollback or
uninstall changes them.
*/}}
{{- $name := include "cleat.name" . -}}
{{- if not (or .Values.secrets.members (lookup "v1" "Secret" .Release.Namespace $name)) }}
{{- if .Values.secrets.admin }}{{ fail "secrets.admin needs secrets.members, which has its public key." }}{{ end }}
{{- /* Helm cannot take the public half of a key, but a certificate has it, and its dates do not count. */}}
{{- $admin := genPrivateKey "ecdsa" | genSelfSignedCertWithKey "admin" nil nil 36500 }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{ include "cleat.labels" . }}
  annotations: { helm.sh/hook: "pre-install,pre-upgrade", helm.sh/hook-weight: "-1" }
data:
  peer-secret: {{ randAlphaNum 48 | b64enc }}
  admin.key.pub: {{ b64enc $admin.Cert }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "cleat.adminSecret" . }}
  labels: {{ include "cleat.labels" . }}
  annotations: { helm.sh/hook: "pre-install,pre-upgrade", helm.sh/hook-weight: "-1" }
data:
  admin.key: {{ b64enc $admin.Key }}
{{- end }}
