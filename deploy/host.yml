# One of three real hosts, each with one server of every kind. docs/cluster.md gives the steps and the variables.
#
# The servers use the host's network, and know each other by the same names as in docker-compose.yml.
x-on-this-host: &on-this-host
  network_mode: host
  extra_hosts:
    - etcd-1:${PENNCLOUD_ADDRESS_1:?}
    - postgres-1:${PENNCLOUD_ADDRESS_1}
    - master-1:${PENNCLOUD_ADDRESS_1}
    - storage-1:${PENNCLOUD_ADDRESS_1}
    - frontend-1:${PENNCLOUD_ADDRESS_1}
    - etcd-2:${PENNCLOUD_ADDRESS_2:?}
    - postgres-2:${PENNCLOUD_ADDRESS_2}
    - master-2:${PENNCLOUD_ADDRESS_2}
    - storage-2:${PENNCLOUD_ADDRESS_2}
    - frontend-2:${PENNCLOUD_ADDRESS_2}
    - etcd-3:${PENNCLOUD_ADDRESS_3:?}
    - postgres-3:${PENNCLOUD_ADDRESS_3}
    - master-3:${PENNCLOUD_ADDRESS_3}
    - storage-3:${PENNCLOUD_ADDRESS_3}
    - frontend-3:${PENNCLOUD_ADDRESS_3}
  depends_on:
    secrets: { condition: service_completed_successfully }

x-place: &place
  PENNCLOUD_NUMBER: ${PENNCLOUD_NUMBER:?}
  PENNCLOUD_HOST: host-${PENNCLOUD_NUMBER}
  PENNCLOUD_MASTERS: master-1:7100,master-2:7100,master-3:7100

services:
  secrets:
    extends: { file: services.yml, service: secrets }
    build: { context: .., target: support, args: [BASE_IMAGE] }

  etcd:
    extends: { file: services.yml, service: etcd }
    <<: *on-this-host
    environment:
      MEMBER: etcd-${PENNCLOUD_NUMBER}
      ETCD_INITIAL_CLUSTER_STATE: ${ETCD_INITIAL_CLUSTER_STATE:-new}
    volumes: ["etcd:/data/etcd"]

  postgres:
    extends: { file: services.yml, service: postgres }
    <<: *on-this-host
    environment:
      PATRONI_NAME: postgres-${PENNCLOUD_NUMBER}
      PATRONI_RESTAPI_CERTFILE: /secrets/postgres/member.pem
      PATRONI_RESTAPI_CAFILE: /secrets/ca.crt
    volumes: ["postgres:/data/postgres"]
    healthcheck:
      test: [CMD, curl, -fsS, --cacert, /secrets/ca.crt, "https://localhost:8008/health"]

  master:
    extends: { file: services.yml, service: master }
    <<: *on-this-host
    build: { context: .., target: penncloud, args: [BASE_IMAGE, RUST_IMAGE] }
    environment:
      <<: *place
      PENNCLOUD_ADVERTISE: master-${PENNCLOUD_NUMBER}
    volumes: ["master:/data"]

  storage:
    extends: { file: services.yml, service: storage }
    <<: *on-this-host
    environment:
      <<: *place
      PENNCLOUD_ADVERTISE: storage-${PENNCLOUD_NUMBER}
    volumes: ["${PENNCLOUD_STORAGE:-storage}:/data"]

  frontend:
    extends: { file: services.yml, service: frontend }
    <<: *on-this-host
    environment:
      <<: *place
      PENNCLOUD_ADVERTISE: frontend-${PENNCLOUD_NUMBER}
      PENNCLOUD_TRUSTED_PROXIES: 127.0.0.1,${PENNCLOUD_ADDRESS_1},${PENNCLOUD_ADDRESS_2},${PENNCLOUD_ADDRESS_3}
      PENNCLOUD_APP_PORTS: "993,465"
      PENNCLOUD_TLS_CERT: /secrets/penncloud/member.pem
      PENNCLOUD_TLS_KEY: /secrets/penncloud/member.pem
    volumes: ["frontend:/data"]
    healthcheck:
      test: [CMD, curl, -fsS, --cacert, /secrets/ca.crt, "https://localhost:8080/readyz"]

  proxy:
    extends: { file: services.yml, service: proxy }
    <<: *on-this-host
    # Root opens the low ports, and serves nobody.
    user: root
    cap_add: [NET_BIND_SERVICE, DAC_READ_SEARCH, SETUID, SETGID, KILL]
    environment:
      DROP_ROOT: "yes"
      FRONTEND_A: 127.0.0.1
      FRONTEND_B: ${PENNCLOUD_NEXT_ADDRESS:?}
      FRONTEND_CA: /secrets/ca.crt
      HTTP_PORT: 80
      HTTPS_PORT: 443
      SMTP_PORT: 25
      SUBMISSION_PORT: 465
      IMAP_PORT: 993
      PUBLIC_HTTPS_PORT: 443

volumes:
  secrets:
  etcd:
  postgres:
  master:
  storage:
  frontend:
