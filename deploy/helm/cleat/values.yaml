# docs/kubernetes.md explains these, and values.schema.json checks them.

image:
  # Required: build the Dockerfile, and push it to a registry of your own.
  repository: ""
  # The chart's appVersion by default.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Three survive the loss of one, and five of two. Change it to grow or shrink a running cluster.
members: 3

# hard: each member has a machine of its own. soft: where that is possible. none: no rule.
antiAffinity: hard
nodeSelector: {}
tolerations: []
priorityClassName: ""
podLabels: {}
podAnnotations: {}

# Kubernetes lets neither of these change later.
storage:
  size: 10Gi
  # The default class if empty.
  className: ""

# The heap and the state's budget follow from the memory limit. The memory request is the limit unless you give one.
# There is no limit of CPU, as a leader that is throttled misses heartbeats.
resources:
  requests:
    cpu: 250m
  limits:
    memory: 1Gi

# A smaller budget for the state than the memory allows, such as 128Mi.
maxStateBytes: ""

# How long a member that is told to stop may wait until the others can do without it. 30 days.
terminationGracePeriodSeconds: 2592000

# Secrets of your own, in place of those that the first install generates.
secrets:
  # It has peer-secret and admin.key.pub.
  members: ""
  # It has admin.key, for changing `members`, for backups and for `helm test`.
  admin: ""

# The `service` section of the config file: groups, admin_policies and client_policies.
policies: {}

# Any other settings of the config file, such as metrics_locks.
config: {}

tls:
  # A secret with tls.crt, tls.key and ca.crt, as cert-manager makes it. It turns TLS on.
  secretName: ""
  # The one name that the certificate needs. SERVICE.NAMESPACE.svc by default.
  serverName: ""
  clients: true
  peers: true
  # Whether a client's certificate from ca.crt proves a key.
  clientCertificates: false

networkPolicy:
  enabled: true
  # Who may reach the client port, as the `from` of a network policy. Anyone if empty.
  clients: []

backup:
  enabled: false
  schedule: "17 * * * *"
  # How many files stay.
  keep: 48
  # A claim of your own, in place of one of this size and class.
  existingClaim: ""
  size: 10Gi
  className: ""

prometheus:
  # The prometheus.io annotations, on the pods.
  annotations: false
  # These two are for the Prometheus Operator.
  podMonitor: false
  rules: false
  # What the operator selects them by.
  labels: {}

# Takes the members away, and starts a pod in which to restore a backup.
restore: false
