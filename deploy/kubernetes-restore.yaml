# The first member's disk, and a pod in which to restore a backup to it: docs/kubernetes.md has the steps.
# `npm run render:kubernetes` makes this file from the Helm chart.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-cleat-0
  labels: { app.kubernetes.io/name: cleat }
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
---
apiVersion: v1
kind: Pod
metadata:
  name: cleat-restore
  labels: { app.kubernetes.io/name: cleat-job }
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
  terminationGracePeriodSeconds: 1
  containers:
    - name: cleat
      image: "registry.example.com/cleat:0.1.0"
      imagePullPolicy: IfNotPresent
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      command: [sleep, infinity]
      env:
        # A restore loads the whole state, so it gets the heap that a member has.
        - { name: NODE_OPTIONS, value: --max-old-space-size=672 }
      resources:
        limits:
          memory: 1Gi
        requests:
          cpu: 250m
          memory: 1Gi
      volumeMounts:
        - { name: data, mountPath: /var/lib/cleat }
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: data-cleat-0 }
