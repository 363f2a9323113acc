# A whole cluster on one machine, in which no server but the proxy matters: docker compose up -d
# docs/cluster.md has the variables. deploy/services.yml says what each kind of server is, and this file where it runs.
#
# Addresses are fixed, and names are looked up in this list. So the proxy's address can be trusted, and nobody
# waits for outside DNS when a container is down.
x-addresses: &addresses
  - etcd-1:${PENNCLOUD_NETWORK:-172.29.80}.11
  - etcd-2:${PENNCLOUD_NETWORK:-172.29.80}.12
  - etcd-3:${PENNCLOUD_NETWORK:-172.29.80}.13
  - postgres-1:${PENNCLOUD_NETWORK:-172.29.80}.21
  - postgres-2:${PENNCLOUD_NETWORK:-172.29.80}.22
  - postgres-3:${PENNCLOUD_NETWORK:-172.29.80}.23
  - master-1:${PENNCLOUD_NETWORK:-172.29.80}.31
  - master-2:${PENNCLOUD_NETWORK:-172.29.80}.32
  - storage-1:${PENNCLOUD_NETWORK:-172.29.80}.41
  - storage-2:${PENNCLOUD_NETWORK:-172.29.80}.42
  - storage-3:${PENNCLOUD_NETWORK:-172.29.80}.43
  - frontend-1:${PENNCLOUD_NETWORK:-172.29.80}.51
  - frontend-2:${PENNCLOUD_NETWORK:-172.29.80}.52

x-frontend: &frontend
  PENNCLOUD_TRUSTED_PROXIES: ${PENNCLOUD_NETWORK:-172.29.80}.10,${PENNCLOUD_TRUSTED_PROXIES:-}
  PENNCLOUD_APP_PORTS: ${PENNCLOUD_IMAP_PORT:-2993},${PENNCLOUD_SUBMISSION_PORT:-2465}

services:
  # The images are built by `secrets` and `master-1`, which is why the others wait for those.
  secrets:
    extends: { file: deploy/services.yml, service: secrets }
    build: { context: ., target: support, args: [BASE_IMAGE] }

  proxy:
    extends: { file: deploy/services.yml, service: proxy }
    environment:
      FRONTEND_A: frontend-1
      FRONTEND_B: frontend-2
      HTTP_PORT: 8080
      HTTPS_PORT: 8443
      SMTP_PORT: 2525
      SUBMISSION_PORT: 2465
      IMAP_PORT: 2993
      PUBLIC_HTTPS_PORT: ${PENNCLOUD_HTTPS_PORT:-8443}
    ports:
      - ${PENNCLOUD_BIND:-127.0.0.1}:${PENNCLOUD_HTTP_PORT:-8080}:8080
      - ${PENNCLOUD_BIND:-127.0.0.1}:${PENNCLOUD_HTTPS_PORT:-8443}:8443
      - ${PENNCLOUD_BIND:-127.0.0.1}:${PENNCLOUD_SMTP_PORT:-2525}:2525
      - ${PENNCLOUD_BIND:-127.0.0.1}:${PENNCLOUD_SUBMISSION_PORT:-2465}:2465
      - ${PENNCLOUD_BIND:-127.0.0.1}:${PENNCLOUD_IMAP_PORT:-2993}:2993
    # It follows the frontends by Docker's own DNS, which this keeps from asking outside.
    dns: 127.0.0.1
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.10" } }
    depends_on: &after-secrets
      secrets: { condition: service_completed_successfully }

  etcd-1:
    extends: { file: deploy/services.yml, service: etcd }
    environment: { MEMBER: etcd-1 }
    labels: { penncloud.host: host-1 }
    volumes: ["etcd-1:/data/etcd"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.11" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  etcd-2:
    extends: { file: deploy/services.yml, service: etcd }
    environment: { MEMBER: etcd-2 }
    labels: { penncloud.host: host-2 }
    volumes: ["etcd-2:/data/etcd"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.12" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  etcd-3:
    extends: { file: deploy/services.yml, service: etcd }
    environment: { MEMBER: etcd-3 }
    labels: { penncloud.host: host-3 }
    volumes: ["etcd-3:/data/etcd"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.13" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  postgres-1:
    extends: { file: deploy/services.yml, service: postgres }
    environment: { PATRONI_NAME: postgres-1 }
    labels: { penncloud.host: host-1 }
    volumes: ["postgres-1:/data/postgres"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.21" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  postgres-2:
    extends: { file: deploy/services.yml, service: postgres }
    environment: { PATRONI_NAME: postgres-2 }
    labels: { penncloud.host: host-2 }
    volumes: ["postgres-2:/data/postgres"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.22" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  postgres-3:
    extends: { file: deploy/services.yml, service: postgres }
    environment: { PATRONI_NAME: postgres-3 }
    labels: { penncloud.host: host-3 }
    volumes: ["postgres-3:/data/postgres"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.23" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  master-1:
    extends: { file: deploy/services.yml, service: master }
    build: { context: ., target: penncloud, args: [BASE_IMAGE, RUST_IMAGE] }
    environment: { PENNCLOUD_NUMBER: 1, PENNCLOUD_ADVERTISE: master-1, PENNCLOUD_HOST: host-1 }
    labels: { penncloud.host: host-1 }
    volumes: ["master-1:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.31" } }
    extra_hosts: *addresses
    depends_on: *after-secrets

  master-2:
    extends: { file: deploy/services.yml, service: master }
    environment: { PENNCLOUD_NUMBER: 2, PENNCLOUD_ADVERTISE: master-2, PENNCLOUD_HOST: host-2 }
    labels: { penncloud.host: host-2 }
    volumes: ["master-2:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.32" } }
    extra_hosts: *addresses
    depends_on: [master-1]

  storage-1:
    extends: { file: deploy/services.yml, service: storage }
    environment: { PENNCLOUD_NUMBER: 1, PENNCLOUD_ADVERTISE: storage-1, PENNCLOUD_HOST: host-1 }
    labels: { penncloud.host: host-1 }
    volumes: ["storage-1:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.41" } }
    extra_hosts: *addresses
    depends_on: [master-1]

  storage-2:
    extends: { file: deploy/services.yml, service: storage }
    environment: { PENNCLOUD_NUMBER: 2, PENNCLOUD_ADVERTISE: storage-2, PENNCLOUD_HOST: host-2 }
    labels: { penncloud.host: host-2 }
    volumes: ["storage-2:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.42" } }
    extra_hosts: *addresses
    depends_on: [master-1]

  storage-3:
    extends: { file: deploy/services.yml, service: storage }
    environment: { PENNCLOUD_NUMBER: 3, PENNCLOUD_ADVERTISE: storage-3, PENNCLOUD_HOST: host-3 }
    labels: { penncloud.host: host-3 }
    volumes: ["storage-3:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.43" } }
    extra_hosts: *addresses
    depends_on: [master-1]

  frontend-1:
    extends: { file: deploy/services.yml, service: frontend }
    environment: { <<: *frontend, PENNCLOUD_NUMBER: 1, PENNCLOUD_ADVERTISE: frontend-1, PENNCLOUD_HOST: host-1 }
    labels: { penncloud.host: host-1 }
    volumes: ["frontend-1:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.51" } }
    extra_hosts: *addresses
    depends_on: [master-1]

  frontend-2:
    extends: { file: deploy/services.yml, service: frontend }
    environment: { <<: *frontend, PENNCLOUD_NUMBER: 2, PENNCLOUD_ADVERTISE: frontend-2, PENNCLOUD_HOST: host-3 }
    labels: { penncloud.host: host-3 }
    volumes: ["frontend-2:/data"]
    networks: { default: { ipv4_address: "${PENNCLOUD_NETWORK:-172.29.80}.52" } }
    extra_hosts: *addresses
    depends_on: [master-1]

networks:
  default:
    ipam:
      config:
        - subnet: ${PENNCLOUD_NETWORK:-172.29.80}.0/24

volumes:
  secrets:
  etcd-1:
  etcd-2:
  etcd-3:
  postgres-1:
  postgres-2:
  postgres-3:
  master-1:
  master-2:
  storage-1:
  storage-2:
  storage-3:
  frontend-1:
  frontend-2:
