# The whole stack on one host; see docs/guides/deployment.md.
#   printf 'POSTGRES_PASSWORD=%s\nREDIS_PASSWORD=%s\n' $(openssl rand -hex 16) $(openssl rand -hex 16) > .env
#   docker compose up --build --detach --scale control=2
name: forebay

x-server: &server
  restart: unless-stopped
  networks: [servers]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-settings: &settings
  FOREBAY_KAFKA_SERVERS: kafka:9092
  FOREBAY_POSTGRES_URL: postgresql://forebay:${POSTGRES_PASSWORD:?set it in .env}@timescaledb:5432/forebay
  FOREBAY_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  FOREBAY_PARTITIONS: ${FOREBAY_PARTITIONS:-8}
  FOREBAY_RETENTION_DAYS: ${FOREBAY_RETENTION_DAYS:-7}
  FOREBAY_LEASE_S: ${FOREBAY_LEASE_S:-20}

x-forebay: &forebay
  <<: *server
  build:
    context: .
    dockerfile: infra/Dockerfile
  environment: *settings
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 30s
  depends_on:
    kafka: {condition: service_healthy}
    timescaledb: {condition: service_healthy}
    redis: {condition: service_healthy}
  healthcheck:
    test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9100/metrics')"]
    interval: 30s
    timeout: 10s
    start_period: 30s

x-live: &live
  <<: *forebay
  healthcheck:
    test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9100/healthz')"]
    interval: 30s
    timeout: 10s
    start_period: 60s

x-web: &web
  HTTPS_PROXY:
  HTTP_PROXY:
  NO_PROXY: 127.0.0.1,${NO_PROXY:-}
  SSL_CERT_FILE:

x-cases: &cases ${FOREBAY_CASES:-./examples}:/cases:ro

services:
  kafka:
    <<: *server
    image: apache/kafka:4.1.1
    user: appuser
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # With no replica to fall back on, an acknowledged event must be on disk.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 30s
      timeout: 20s
      start_period: 60s

  timescaledb:
    <<: *server
    image: timescale/timescaledb:2.19.3-pg17
    user: postgres
    environment:
      POSTGRES_USER: forebay
      POSTGRES_DB: forebay
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      TIMESCALEDB_TELEMETRY: "off"
      # A process takes two or three connections, and more under load.
      TS_TUNE_MAX_CONNS: 200
    volumes: ["timescaledb:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=forebay]
      interval: 10s
      timeout: 5s
      start_period: 60s

  # It needs no volume: all that it holds can be rebuilt.
  redis:
    <<: *server
    image: redis:7.2.11-alpine
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    command: [sh, -c, 'exec redis-server --save "" --requirepass "$$REDISCLI_AUTH"']
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 10s
      timeout: 5s

  ingest:
    <<: *forebay
    command: run ingest --metrics-host 0.0.0.0 --metrics-port 9100
  bidding:
    <<: *forebay
    command: run bidding --metrics-host 0.0.0.0 --metrics-port 9100
  control:
    <<: *forebay
    command: run control --metrics-host 0.0.0.0 --metrics-port 9100
  plant:
    <<: *forebay
    command: run plant --metrics-host 0.0.0.0 --metrics-port 9100
  settlement:
    <<: *forebay
    command: run settlement --metrics-host 0.0.0.0 --metrics-port 9100
  history:
    <<: *forebay
    command: run history --metrics-host 0.0.0.0 --metrics-port 9100

  clock:
    <<: *live
    command: run clock --metrics-host 0.0.0.0 --metrics-port 9100 ${FOREBAY_OPERATE:-}
    volumes: [*cases]

  sources:
    <<: *live
    command: run sources --metrics-host 0.0.0.0 --metrics-port 9100
    environment:
      <<: [*settings, *web]
      FOREBAY_NOTIFY_WARNING:
      FOREBAY_NOTIFY_CRITICAL:
      FOREBAY_NOTIFY_ESCALATION:
      FOREBAY_HEARTBEAT_URL:
      FOREBAY_ENTSOE_TOKEN:
      FOREBAY_NVE_TOKEN:
      FOREBAY_OPEN_METEO_TOKEN:
      FOREBAY_USGS_TOKEN:
      FOREBAY_WATCHED_FOLDER:
      FOREBAY_ENERGY_CHARTS_URL:
      FOREBAY_ENTSOE_URL:
      FOREBAY_HUBEAU_URL:
      FOREBAY_NVE_URL:
      FOREBAY_OPEN_METEO_URL:
      FOREBAY_USGS_URL:
    networks: [servers, internet]
    volumes: [*cases]

  bridge:
    <<: *live
    command: run bridge --metrics-host 0.0.0.0 --metrics-port 9100
    environment:
      <<: *settings
      FOREBAY_OPCUA_KEYS: /keys
      FOREBAY_OPCUA_USER:
      FOREBAY_OPCUA_PASSWORD:
    networks: [servers, plants]
    volumes: ["${FOREBAY_OPCUA_KEYS:-keys}:/keys:ro"]

  gateway:
    <<: *live
    command: run gateway --metrics-host 0.0.0.0 --metrics-port 9100
    environment:
      <<: [*settings, *web]
      FOREBAY_NORD_POOL_URL:
      FOREBAY_NORD_POOL_TOKEN_URL:
      FOREBAY_NORD_POOL_USER:
      FOREBAY_NORD_POOL_PASSWORD:
      FOREBAY_NORD_POOL_CLIENT_ID:
      FOREBAY_NORD_POOL_CLIENT_SECRET:
      FOREBAY_ECP_INBOX:
      FOREBAY_ECP_OUTBOX:
    networks: [servers, markets]
    volumes: ["${FOREBAY_ECP_FOLDER:-ecp}:/ecp"]

  console:
    <<: *forebay
    command: serve --stack --console-only --host 0.0.0.0 --port 8000 --state /state ${FOREBAY_OPERATE:-}
    environment:
      <<: *settings
      FOREBAY_STATE: /state
      # A proxy on the host reaches the published port from this network's gateway.
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-${FOREBAY_SUBNETS:-172.30}.80.1}
    networks: [servers, front]
    ports: ["127.0.0.1:${FOREBAY_PORT:-8000}:8000"]
    volumes: ["console:/state", *cases]
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 30s
      timeout: 10s
      start_period: 60s

networks:
  servers:
    internal: true
  # It takes connections to the published port. Without masquerading, none that begins here finds its way back.
  front:
    driver_opts: {com.docker.network.bridge.enable_ip_masquerade: "false"}
    ipam: {config: [{subnet: "${FOREBAY_SUBNETS:-172.30}.80.0/24"}]}
  # Docker routes these to wherever the host can reach. Their subnets are fixed, for the host's firewall.
  internet:
    ipam: {config: [{subnet: "${FOREBAY_SUBNETS:-172.30}.81.0/24"}]}
  plants:
    ipam: {config: [{subnet: "${FOREBAY_SUBNETS:-172.30}.82.0/24"}]}
  markets:
    ipam: {config: [{subnet: "${FOREBAY_SUBNETS:-172.30}.83.0/24"}]}

volumes:
  kafka:
  timescaledb:
  console:
  keys:
  ecp:
