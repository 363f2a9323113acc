# Each kind of server, for docker-compose.yml and deploy/host.yml to extend. Not for starting by itself.

x-server: &server
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["secrets:/secrets:ro"]
  logging: { driver: json-file, options: { max-size: 10m, max-file: "3" } }
  stop_grace_period: 30s

x-support: &support
  <<: *server
  image: penncloud-support:${PENNCLOUD_TAG:-latest}
  tmpfs: [/tmp]

x-penncloud: &penncloud
  <<: *server
  image: penncloud:${PENNCLOUD_TAG:-latest}

# A setting with no value is passed on if the shell or .env has it.
x-settings: &settings
  PENNCLOUD_KEY_FILE: /secrets/penncloud/cluster.key
  PENNCLOUD_MASTERS: master-1:7100,master-2:7100
  PENNCLOUD_CLUSTER_BIND: 0.0.0.0
  PENNCLOUD_MASTER_PORT: 7100
  PENNCLOUD_STORAGE_PORT: 7101
  PENNCLOUD_FRONTEND_PORT: 7200
  PENNCLOUD_LOG:

# These are for people and `docker compose ps`. Each starts a process, so they are rare; failover has its own.
x-check: &check
  interval: 20s
  timeout: 10s
  retries: 2
  start_period: 3m

services:
  secrets:
    image: penncloud-support:${PENNCLOUD_TAG:-latest}
    pull_policy: never
    entrypoint: [secrets.sh]
    command: [generate]
    environment:
      PENNCLOUD_ADMIN_PASSWORD:
      PENNCLOUD_SITE:
    volumes: ["secrets:/secrets"]
    network_mode: none
    # It prints secrets on request.
    logging: { driver: none }

  etcd:
    <<: *support
    user: etcd
    command: [etcd.sh, start]
    healthcheck:
      <<: *check
      test: [CMD, curl, -fsS, "http://127.0.0.1:2381/health"]

  postgres:
    <<: *support
    user: postgres
    command: [patroni.sh, start]
    shm_size: 256m
    healthcheck:
      <<: *check
      test: [CMD, curl, -fsS, "http://127.0.0.1:8008/health"]

  master:
    <<: *penncloud
    command: [start-master.sh]
    environment:
      <<: *settings
      PENNCLOUD_DOMAIN:
      PENNCLOUD_QUOTA:
      PENNCLOUD_SEND_LIMIT:
      PENNCLOUD_COPIES:
      PENNCLOUD_REPAIR_DELAY:
      PENNCLOUD_REPAIR_RATE:
      PENNCLOUD_COLLECT_DELAY:
    healthcheck:
      <<: *check
      test: [CMD, answers.sh, "7100"]

  storage:
    <<: *penncloud
    command: [penncloud, storage]
    environment:
      <<: *settings
      PENNCLOUD_DISK_LIMIT:
      PENNCLOUD_SCRUB_INTERVAL:
    healthcheck:
      <<: *check
      test: [CMD, answers.sh, "7101"]

  frontend:
    <<: *penncloud
    command: [penncloud, frontend]
    environment:
      <<: *settings
      PENNCLOUD_BIND: 0.0.0.0
      PENNCLOUD_WEB_PORT: 8080
      PENNCLOUD_SMTP_PORT: 2525
      PENNCLOUD_SUBMISSION_PORT: 2587
      PENNCLOUD_IMAP_PORT: 2143
      PENNCLOUD_PROXY_PROTOCOL: mail
      PENNCLOUD_HOSTNAME:
      PENNCLOUD_RELAY:
      PENNCLOUD_DNS_SERVER:
      PENNCLOUD_RSPAMD:
      PENNCLOUD_SIGNUP:
      PENNCLOUD_METRICS_TOKEN:
    healthcheck:
      <<: *check
      test: [CMD, curl, -fsS, "http://127.0.0.1:8080/readyz"]

  proxy:
    <<: *support
    user: haproxy
    command: [haproxy, -W, -db, -f, /opt/penncloud/haproxy.cfg]
    environment:
      CERTIFICATE: /secrets/haproxy/public.pem
    healthcheck:
      <<: *check
      test: [CMD-SHELL, "curl -fsS http://127.0.0.1:$$HTTP_PORT/healthz"]

volumes:
  secrets:
