# See docs/operations.md. There is no default password or secret: put them in docker/.env.
name: tieline

x-tieline: &tieline
  image: tieline
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment:
    DATABASE_URL: postgres://tieline:${POSTGRES_PASSWORD:?}@postgres:5432/tieline
    REDIS_URL: redis://:${REDIS_PASSWORD:?}@redis:6379/0
    TIELINE_SECRET_KEY: ${TIELINE_SECRET_KEY:?}
    TIELINE_ALLOWED_HOSTS: ${TIELINE_ALLOWED_HOSTS:?}
  # Any other setting goes in the same file.
  env_file: [{path: .env, required: false}]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-pulse: &pulse
  test: [CMD, sh, -c, "find /tmp/alive -mmin -1 | grep -q ."]
  interval: 15s
  start_period: 60s

services:
  migrate:
    <<: *tieline
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [tieline, manage, migrate, --no-input]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  web:
    <<: *tieline
    command: [tieline, web, --bind, "0.0.0.0:8000"]
    # For the TLS proxy on this machine, which must set X-Forwarded-Proto.
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection("127.0.0.1:8000"); c.request("GET", "/readyz"); assert c.getresponse().status == 200
      interval: 15s
      timeout: 15s
      start_period: 60s

  live-worker:
    <<: *tieline
    command: [tieline, worker, live, --alive-file, /tmp/alive]
    healthcheck: *pulse
    stop_grace_period: 1m

  batch-worker:
    <<: *tieline
    command: [tieline, worker, batch, --alive-file, /tmp/alive]
    healthcheck: *pulse
    stop_grace_period: 1m

  sweeper:
    <<: *tieline
    command: [tieline, sweep, --alive-file, /tmp/alive]
    healthcheck: *pulse

  postgres:
    image: postgres:17
    restart: unless-stopped
    # Each web thread holds a connection, and each worker process up to three.
    command: [postgres, -c, max_connections=200]
    shm_size: 256mb
    environment:
      POSTGRES_USER: tieline
      POSTGRES_DB: tieline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -q, -h, 127.0.0.1, -U, tieline]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    # It keeps nothing on disk: the sweeper publishes again whatever it loses.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck:
      test: [CMD, sh, -c, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s

volumes:
  database:
