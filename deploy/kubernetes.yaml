# Three members, for any namespace. They need the secret "cleat" and your own image: docs/kubernetes.md has the steps.
# `npm run render:kubernetes` makes this file from the Helm chart.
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
apiVersion: v1
kind: ConfigMap
metadata:
  name: cleat
  labels: { app.kubernetes.io/name: cleat }
data:
  cleat.yaml: |
    cluster:
      cleat-0: cleat-0.cleat-peers:7877
      cleat-1: cleat-1.cleat-peers:7877
      cleat-2: cleat-2.cleat-peers:7877
    admin_key: ../secrets/admin.key.pub
    allowed_hosts:
    - cleat
    - '*.cleat-peers'
    - '*.svc'
    - '*.svc.cluster.local'
    peer_listen: :7877
    peer_secret_file: ../secrets/peer-secret
---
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
  # Time for clients to settle, and for a bad release to fail, before the next member is restarted.
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: cleat }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cleat
    spec:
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
      # A member that is told to stop waits until the others keep a majority without it, for this long at most.
      terminationGracePeriodSeconds: 2592000
      # As process 1, a node would miss a SIGTERM that came while it was starting.
      shareProcessNamespace: true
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
          image: "registry.example.com/cleat:0.1.0"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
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
            httpGet: { path: /healthz, port: client }
            periodSeconds: 2
            failureThreshold: 150
            terminationGracePeriodSeconds: 10
          # Never /readyz: a restart cannot bring back a majority.
          livenessProbe:
            httpGet: { path: /healthz, port: client }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
            terminationGracePeriodSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: client }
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
            limits:
              memory: 1Gi
            requests:
              cpu: 250m
              memory: 1Gi
          volumeMounts:
            - { name: data, mountPath: /var/lib/cleat }
            - { name: config, mountPath: /etc/cleat/config, readOnly: true }
            - { name: secrets, mountPath: /etc/cleat/secrets, readOnly: true }
      volumes:
        - name: config
          configMap: { name: cleat }
        - name: secrets
          secret: { secretName: "cleat", defaultMode: 288 } # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
