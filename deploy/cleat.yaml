# /etc/cleat/cleat.yaml for one of three members. Only `id` and the certificate differ between them.
# A relative path starts from this file's directory. docs/deploy.md shows how to make the files.
id: n1
data: /var/lib/cleat
listen: :7777
peer_listen: :7877
cluster:
  n1: n1.locks.example.com:7877
  n2: n2.locks.example.com:7877
  n3: n3.locks.example.com:7877
allowed_hosts: [locks.example.com, "*.locks.example.com"]

tls_cert: node.crt
tls_key: node.key

# Any certificate from this authority can speak as a member, so it must sign nothing else.
peer_tls_cert: node.crt
peer_tls_key: node.key
peer_tls_ca: ca.crt

service:
  source_group:
    workers: [10.2.0.0/16]
    office: [10.1.0.0/16]
  key_group:
    operators: [admin.key.pub]
    archivists: [backup.key.pub]

  admin_policies:
    - policy:
        keys: operators
    - policy:
        keys: archivists
        commands: backup

  client_policies:
    - policy:
        sources: workers
    - policy:
        keys: operators
    - policy:
        sources: [office, localhost]
        commands: read
