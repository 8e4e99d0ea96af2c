# Three members, for any namespace. They need the secret "cleat" and your own image: docs/deploy.md has the steps.
apiVersion: v1
kind: Service
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
spec:
  selector: { app.kubernetes.io/name: cleat }
  ports:
    - { name: client, port: 7777, targetPort: client }
---
apiVersion: v1
kind: Service
metadata:
  name: cleat-peers
  labels: { app.kubernetes.io/name: cleat }
spec:
  clusterIP: None
  # No member is ready until it has found the others.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: cleat }
  ports:
    - { name: client, port: 7777, targetPort: client }
    - { name: peer, port: 7877, targetPort: peer }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
data:
  cleat.yaml: |
    peer_listen: :7877
    cluster:
      cleat-0: cleat-0.cleat-peers:7877
      cleat-1: cleat-1.cleat-peers:7877
      cleat-2: cleat-2.cleat-peers:7877
    peer_secret_file: ../secrets/peer-secret
    admin_key: ../secrets/admin.key.pub
    allowed_hosts: [cleat, "*.cleat-peers", "*.svc", "*.svc.cluster.local"]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: cleat }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: cleat }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: client }]
    - ports: [{ port: peer }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: cleat }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
spec:
  serviceName: cleat-peers
  replicas: 3
  # In order, the first pod would wait for ever for a majority.
  podManagementPolicy: Parallel
  # Time for a member that came back with an empty disk to get its vote, before the next is restarted.
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: cleat }
  template:
    metadata:
      labels: { app.kubernetes.io/name: cleat }
    spec:
      automountServiceAccountToken: false
      # Those would be variables that start with CLEAT_, as settings do.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 180
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: cleat }
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: { app.kubernetes.io/name: cleat }
      containers:
        - name: cleat
          image: registry.example.com/cleat:0.1.0
          args: [serve, --config, /etc/cleat/config/cleat.yaml]
          env:
            - name: CLEAT_ID
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          ports:
            - { name: client, containerPort: 7777 }
            - { name: peer, containerPort: 7877 }
          # Loading a large state takes a while.
          startupProbe:
            httpGet: { path: /healthz, port: client }
            periodSeconds: 2
            failureThreshold: 150
          # Never /readyz: a restart cannot bring back a majority.
          livenessProbe:
            httpGet: { path: /healthz, port: client }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: client }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          lifecycle:
            # Lets the service stop sending new connections here first.
            preStop:
              exec: { command: [sleep, "5"] }
          # No CPU limit: a leader that is throttled misses heartbeats.
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/cleat }
            - { name: config, mountPath: /etc/cleat/config, readOnly: true }
            - { name: secrets, mountPath: /etc/cleat/secrets, readOnly: true }
      volumes:
        - name: config
          configMap: { name: cleat }
        - name: secrets
          secret: { secretName: cleat, defaultMode: 288 } # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
