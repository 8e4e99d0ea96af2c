{{- $name := include "cleat.name" . -}}
{{- $labels := include "cleat.labels" . -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ $labels }}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  podSelector:
    matchLabels: {{ $labels }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: client }]
      {{- with .Values.networkPolicy.clients }}
      from:
        - podSelector:
            matchLabels: {{ include "cleat.jobLabels" $ }}
        {{- toYaml . | nindent 8 }}
      {{- end }}
    - ports: [{ port: peer }]
      from:
        - podSelector:
            matchLabels: {{ $labels }}
{{- end }}
