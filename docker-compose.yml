# Three members on one host, at 127.0.0.1:7777 to 7779. docs/deploy.md explains it.
x-node: &node
  image: ${CLEAT_IMAGE:-cleat:local}
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    setup:
      condition: service_completed_successfully
  environment:
    CLEAT_CLUSTER: n1=n1:7877,n2=n2:7877,n3=n3:7877
    CLEAT_PEER_LISTEN: ":7877"
    CLEAT_PEER_SECRET_FILE: /etc/cleat/secrets/peer-secret
    CLEAT_ADMIN_KEY: /etc/cleat/secrets/admin.key.pub
    # These two are for the command line, as in: docker compose exec n1 cleat status
    CLEAT_ENDPOINTS: n1:7777,n2:7777,n3:7777
    CLEAT_KEY: /etc/cleat/secrets/admin.key
  healthcheck:
    test: [CMD, node, -e, "http.get('http://127.0.0.1:7777/readyz', (r) => process.exit(r.statusCode === 200 ? 0 : 1))"]
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 60s

services:
  # Builds the image, and on the first start makes the peer secret and the admin key.
  setup:
    build: .
    image: ${CLEAT_IMAGE:-cleat:local}
    pull_policy: build
    network_mode: none
    working_dir: /etc/cleat/secrets
    volumes: ["secrets:/etc/cleat/secrets"]
    entrypoint: [sh, -ec]
    command:
      - |
        umask 077
        [ -s peer-secret ] || node -p 'crypto.randomBytes(32).toString("hex")' > peer-secret
        [ -s admin.key.pub ] || { rm -f admin.key admin.key.pub; cleat keygen admin.key; }

  n1:
    <<: *node
    command: serve --id n1
    ports: ["127.0.0.1:${CLEAT_PORT_1:-7777}:7777"]
    volumes: ["n1:/var/lib/cleat", "secrets:/etc/cleat/secrets:ro"]

  n2:
    <<: *node
    command: serve --id n2
    ports: ["127.0.0.1:${CLEAT_PORT_2:-7778}:7777"]
    volumes: ["n2:/var/lib/cleat", "secrets:/etc/cleat/secrets:ro"]

  n3:
    <<: *node
    command: serve --id n3
    ports: ["127.0.0.1:${CLEAT_PORT_3:-7779}:7777"]
    volumes: ["n3:/var/lib/cleat", "secrets:/etc/cleat/secrets:ro"]

volumes:
  secrets:
  n1:
  n2:
  n3:
