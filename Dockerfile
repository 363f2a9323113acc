# Two images: `support` (PostgreSQL, Patroni, etcd and HAProxy) and `penncloud`, the last and so the default.
# deploy/build-images.sh stops at `runtime`, so nothing above that stage may need Rust.
# Not Debian 12: in its Patroni 3.0.2, a primary that wakes from a pause takes over again and undoes commits.
ARG BASE_IMAGE=debian:trixie-slim
ARG RUST_IMAGE=rust:1.95-trixie

FROM ${BASE_IMAGE} AS base
# Each program has a fixed user, the same in both images, because the volumes and the secrets are theirs.
RUN for user in penncloud:901 postgres:902 etcd:903 haproxy:904; do \
        groupadd --gid "${user#*:}" "${user%:*}" && \
        useradd --uid "${user#*:}" --gid "${user#*:}" --home-dir /data --shell /usr/sbin/nologin "${user%:*}" || exit; \
    done
COPY deploy/install-packages.sh /usr/local/bin/
RUN install-packages.sh ca-certificates curl tzdata
ENV LANG=C.UTF-8

FROM base AS support
RUN mkdir -p /etc/postgresql-common && echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.conf \
    && install-packages.sh etcd-client etcd-server haproxy openssl patroni postgresql-17 python3-etcd
# A new volume takes the owner of the folder that it is mounted on.
RUN install -d -o postgres -g postgres /data/postgres && install -d -m 700 -o etcd -g etcd /data/etcd
COPY deploy/support/ /opt/penncloud/
ENV PATH=/opt/penncloud:/usr/lib/postgresql/17/bin:$PATH

FROM base AS runtime
RUN install -d -m 700 -o penncloud -g penncloud /data
COPY deploy/penncloud/ /usr/local/bin/
# Large messages wait in temporary files, which belong on the volume and not in memory.
ENV PENNCLOUD_DATA=/data TMPDIR=/data
USER penncloud
WORKDIR /data
CMD ["penncloud", "up"]

FROM ${RUST_IMAGE} AS compile
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin penncloud && mv target/release/penncloud / && rm -r target

FROM runtime AS penncloud
COPY --from=compile /penncloud /usr/local/bin/
