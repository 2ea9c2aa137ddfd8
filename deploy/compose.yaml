# `deploy/up` makes the secrets, keeps them in `deploy/.env`, and starts this.
# The profile `monitoring` adds Jaeger, Prometheus and Grafana.

x-reelmill: &reelmill
  image: ${REELMILL_IMAGE:-reelmill:local}
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-slim-bookworm}
      RUN_IMAGE: ${RUN_IMAGE:-debian:bookworm-slim}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-shared: &shared
  REELMILL_WORKER_TOKEN: ${REELMILL_WORKER_TOKEN:?run deploy/up, or set it to a secret of your own}
  REELMILL_LOG_FORMAT: ${REELMILL_LOG_FORMAT:-text}
  OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    environment:
      POSTGRES_USER: reelmill
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/up, or set it to a secret of your own}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=reelmill]
      interval: 2s
      retries: 60

  coordinator:
    <<: *reelmill
    command: [coordinator]
    environment:
      <<: *shared
      REELMILL_API_TOKEN: ${REELMILL_API_TOKEN:?run deploy/up, or set it to a secret of your own}
      REELMILL_DATABASE_URL: postgres://reelmill@postgres/reelmill
      PGPASSWORD: ${POSTGRES_PASSWORD:?run deploy/up, or set it to a secret of your own}
      REELMILL_STORE: /var/lib/reelmill/store
      REELMILL_LEASE_SECONDS: ${REELMILL_LEASE_SECONDS:-30}
      # Passed on only if it is set.
      REELMILL_ALLOW_ORIGIN:
    ports: ["${REELMILL_PUBLISH:-127.0.0.1:8080}:8080"]
    volumes: ["store:/var/lib/reelmill"]
    tmpfs: [/tmp]
    networks: [default, database]
    depends_on:
      postgres:
        condition: service_healthy

  worker:
    <<: *reelmill
    command: [worker]
    environment:
      <<: *shared
      REELMILL_COORDINATOR: http://coordinator:8080
      REELMILL_DRAIN_SECONDS: 20
    stop_grace_period: 30s
    # Scratch files can be as large as a source, so they go to the disk.
    volumes: [/tmp]

  jaeger:
    profiles: [monitoring]
    image: ${JAEGER_IMAGE:-jaegertracing/all-in-one:1.76.0}
    restart: unless-stopped
    environment:
      COLLECTOR_OTLP_HTTP_HOST_PORT: 0.0.0.0:4318
      MEMORY_MAX_TRACES: 5000
    ports: ["127.0.0.1:16686:16686"]

  prometheus:
    profiles: [monitoring]
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    profiles: [monitoring]
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.0}
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/up, or set it to a secret of your own}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/reelmill.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

networks:
  # Workers, which parse untrusted files, cannot reach the database.
  database:
    internal: true

volumes:
  database:
  store:
  metrics:
