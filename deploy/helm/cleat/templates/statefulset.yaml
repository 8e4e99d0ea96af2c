{{- if not .Values.restore }}
{{- $name := include "cleat.name" . }}
{{- $labels := include "cleat.labels" . }}
{{- $scheme := ternary ", scheme: HTTPS" "" (eq (include "cleat.hasClientTls" .) "true") }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{ $labels }}
spec:
  serviceName: {{ $name }}-peers
  replicas: {{ .Values.members }}
  # In order, the first pod would wait for ever for a majority.
  podManagementPolicy: Parallel
  # Time for clients to settle, and for a bad release to fail, before the next member is restarted.
  minReadySeconds: 10
  selector:
    matchLabels: {{ $labels }}
  template:
    metadata:
      labels:
        {{- merge (fromYaml $labels) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* It leaves out the members, so that growing and shrinking restart nobody. */}}
        checksum/config: {{ include "cleat.config" . | sha256sum }}
        {{- if .Values.prometheus.annotations }}
        prometheus.io/scrape: "true"
        prometheus.io/port: "7777"
        prometheus.io/scheme: {{ if $scheme }}https{{ else }}http{{ end }}
        {{- end }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      {{- include "cleat.pod" . | nindent 6 }}
      # A member that is told to stop waits until the others keep a majority without it, for this long at most.
      terminationGracePeriodSeconds: {{ int64 .Values.terminationGracePeriodSeconds }}
      # As process 1, a node would miss a SIGTERM that came while it was starting.
      shareProcessNamespace: true
      {{- if ne .Values.antiAffinity "none" }}
      affinity:
        podAntiAffinity:
          {{- if eq .Values.antiAffinity "hard" }}
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {{ $labels }}
          {{- end }}
          preferredDuringSchedulingIgnoredDuringExecution:
            {{- if eq .Values.antiAffinity "soft" }}
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{ $labels }}
            {{- end }}
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {{ $labels }}
      {{- end }}
      containers:
        - {{ include "cleat.container" . | indent 10 | trim }}
          args: [serve, --config, /etc/cleat/config/cleat.yaml]
          env:
            - name: CLEAT_ID
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            # These are not in the config file, which pods of the first release read too and would refuse.
            - { name: CLEAT_SAFE_STOP, value: "true" }
            - { name: CLEAT_PEER_OLD_SECRET_FILE, value: /etc/cleat/secrets/peer-old-secret }
          ports:
            - { name: client, containerPort: 7777 }
            - { name: peer, containerPort: 7877 }
          # Loading a large state takes a while.
          startupProbe:
            httpGet: { path: /healthz, port: client{{ $scheme }} }
            periodSeconds: 2
            failureThreshold: 150
            terminationGracePeriodSeconds: 10
          # Never /readyz: a restart cannot bring back a majority.
          livenessProbe:
            httpGet: { path: /healthz, port: client{{ $scheme }} }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
            terminationGracePeriodSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: client{{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          lifecycle:
            preStop:
              exec:
                command:
                  - bash
                  - -c
                  - |
                    # Lets the service stop sending new connections here first.
                    sleep 5
                    # The probes have ended, so a node that hangs would stay for the whole grace period.
                    exec 3<>/dev/tcp/127.0.0.1/7777 || exit 0
                    printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3
                    read -r -t 60 -u 3 || [ $? -le 128 ] || kill -KILL -1
          terminationMessagePolicy: FallbackToLogsOnError
          # The heap, and so the state's budget, follow from the memory limit.
          resources:
            {{- include "cleat.memberResources" . | nindent 12 }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/cleat }
            - { name: config, mountPath: /etc/cleat/config, readOnly: true }
            - { name: secrets, mountPath: /etc/cleat/secrets, readOnly: true }
            {{- if .Values.tls.secretName }}
            - { name: tls, mountPath: /etc/cleat/tls, readOnly: true }
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ $name }} }
        - name: secrets
          secret: { secretName: {{ include "cleat.membersSecret" . | quote }}, defaultMode: 288 } # 0440
        {{- with .Values.tls.secretName }}
        - name: tls
          secret: { secretName: {{ quote . }}, defaultMode: 288 }
        {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        {{- include "cleat.claim" .Values.storage | nindent 8 }}
{{- end }}
