# Needs Docker Compose 2.24 or newer, and a .env made from .env.example.
x-rangewatch: &rangewatch
  build: .
  restart: unless-stopped
  init: true
  stop_grace_period: 90s
  env_file:
    - path: .env
      required: false
  environment:
    RANGEWATCH_DATABASE_URL: postgresql://rangewatch@postgres/rangewatch
    RANGEWATCH_LOG_FORMAT: json
    RANGEWATCH_FOLDER: /data/inbox
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
  volumes:
    - type: bind
      source: ./inbox
      target: /data/inbox
      read_only: true
      bind: {create_host_path: false}  # Docker would make it root's
  depends_on:
    postgres: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: rangewatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rangewatch]
      interval: 5s
      retries: 20

  api:
    <<: *rangewatch
    command: [serve, --host, 0.0.0.0, --port, "8000", --no-scheduler]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *rangewatch
    command: [worker]
    healthcheck: {disable: true}

  # Compose checks required variables in inactive profiles too, so this one checks its own,
  # and Grafana starts only after it.
  grafana-role:
    profiles: [grafana]
    image: postgres:15
    environment:
      PGHOST: postgres
      PGUSER: rangewatch
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
      GRAFANA_PASSWORD: ${GRAFANA_PASSWORD:-}
    command:
      - sh
      - -c
      - psql -v role=grafana -v "password=$${GRAFANA_PASSWORD:?Set it in .env}" -f /reader.sql
    volumes:
      - ./deploy/grafana/reader.sql:/reader.sql:ro
    depends_on:
      api: {condition: service_healthy}

  grafana:
    profiles: [grafana]
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-}
      GRAFANA_PASSWORD: ${GRAFANA_PASSWORD:-}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      grafana-role: {condition: service_completed_successfully}

volumes:
  postgres:
