apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "cleat.name" . }}
  labels: {{ include "cleat.labels" . }}
data:
  cleat.yaml: |
    cluster:
      {{- include "cleat.members" . | trim | nindent 6 }}
    {{- include "cleat.config" . | nindent 4 }}
