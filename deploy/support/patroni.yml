# One PostgreSQL member. patroni.sh adds its name and the passwords.
scope: penncloud

log:
  # At INFO, every round of every member is a line.
  level: WARNING

restapi:
  listen: 0.0.0.0:8008
  authentication:
    username: patroni

etcd3:
  hosts: [etcd-1:2379, etcd-2:2379, etcd-3:2379]
  protocol: https
  cacert: /secrets/ca.crt
  cert: /secrets/postgres/member.pem

bootstrap:
  initdb: [data-checksums, encoding: UTF8, locale: C]
  post_bootstrap: create-database.sh
  # Copied to etcd at the first start. From then on, change them with `patroni.sh edit-config`.
  dcs:
    # A lost primary is replaced after ttl, and Patroni allows no less than 20. One that is cut off must give up before:
    # loop_wait + 2 * retry_timeout <= ttl. A silent etcd member costs a third of retry_timeout.
    ttl: 20
    loop_wait: 1
    retry_timeout: 6
    primary_start_timeout: 10
    # A commit waits for a standby, even if there is none, and only that standby can become the primary.
    synchronous_mode: true
    synchronous_mode_strict: true
    # Without etcd, the primary goes on for as long as it reaches both other members.
    failsafe_mode: true
    postgresql:
      use_pg_rewind: true
      parameters:
        max_connections: 200
        # Patroni picks another synchronous standby when the primary has hung up on the silent one.
        wal_sender_timeout: 6s
        wal_receiver_timeout: 6s
        wal_retrieve_retry_interval: 1s
        # Patroni drops the slot of a member that is away, which can then catch up only from these files.
        wal_keep_size: 2GB
        max_slot_wal_keep_size: 8GB

postgresql:
  listen: 0.0.0.0:5432
  data_dir: /data/postgres/17
  pgpass: /tmp/pgpass
  use_unix_socket: true
  use_unix_socket_repl: true
  # What a deposed primary has beyond the new one was never acknowledged.
  remove_data_directory_on_rewind_failure: true
  basebackup:
    checkpoint: fast
  authentication:
    superuser: { username: postgres, sslmode: verify-ca, sslrootcert: /secrets/ca.crt }
    replication: { username: replication, sslmode: verify-ca, sslrootcert: /secrets/ca.crt }
  parameters:
    unix_socket_directories: /tmp
    password_encryption: scram-sha-256
    ssl: "on"
    ssl_cert_file: /secrets/postgres/member.pem
    ssl_key_file: /secrets/postgres/member.pem
    # Frees the connections, and the locks, of a master that has vanished.
    tcp_keepalives_idle: 10
    tcp_keepalives_interval: 5
    tcp_keepalives_count: 3
  pg_hba:
    - local all postgres peer
    - local replication replication scram-sha-256
    - hostssl penncloud penncloud all scram-sha-256
    - hostssl replication replication all scram-sha-256
    # For pg_rewind.
    - hostssl postgres postgres all scram-sha-256

watchdog:
  mode: "off"
