{{- $name := include "cleat.name" . -}}
{{- $labels := include "cleat.labels" . -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  selector: {{ $labels }}
  ports:
    - { name: client, port: 7777, targetPort: client }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-peers
  labels: {{ $labels }}
spec:
  clusterIP: None
  # No member is ready until it has found the others.
  publishNotReadyAddresses: true
  selector: {{ $labels }}
  ports:
    - { name: client, port: 7777, targetPort: client }
    - { name: peer, port: 7877, targetPort: peer }
