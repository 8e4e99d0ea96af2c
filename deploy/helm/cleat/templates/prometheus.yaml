{{- $name := include "cleat.name" . }}
{{- $labels := merge (include "cleat.labels" . | fromYaml) .Values.prometheus.labels | toJson }}
{{- if .Values.prometheus.podMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  selector:
    matchLabels: {{ include "cleat.labels" . }}
  podMetricsEndpoints:
    - port: client
      {{- if include "cleat.hasClientTls" . }}
      scheme: https
      tlsConfig:
        serverName: {{ include "cleat.serverName" . | quote }}
        ca:
          secret: { name: {{ quote .Values.tls.secretName }}, key: ca.crt }
      {{- end }}
      relabelings:
        # The alerts take each job whose name starts with "cleat" for one cluster.
        - { action: replace, targetLabel: job, replacement: cleat/{{ .Release.Namespace }}/{{ $name }} }
        # A pod's address changes with every restart.
        - { action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name] }
{{- end }}
{{- if .Values.prometheus.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  {{- .Files.Get "files/alerts.yml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
