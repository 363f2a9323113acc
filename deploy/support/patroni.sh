#!/usr/bin/env bash
# `patroni.sh start` runs this PostgreSQL member. Any other command goes to patronictl, as in `patroni.sh list`.
set -euo pipefail

settings=/opt/penncloud/patroni.yml
PATRONI_SUPERUSER_PASSWORD=$(</secrets/postgres/superuser.password)
PATRONI_REPLICATION_PASSWORD=$(</secrets/postgres/replication.password)
PATRONI_RESTAPI_PASSWORD=$(</secrets/postgres/api.password)
export PATRONI_SUPERUSER_PASSWORD PATRONI_REPLICATION_PASSWORD PATRONI_RESTAPI_PASSWORD
export PATRONI_RESTAPI_CONNECT_ADDRESS=$PATRONI_NAME:8008 PATRONI_POSTGRESQL_CONNECT_ADDRESS=$PATRONI_NAME:5432

[[ ${1:-} == start ]] && exec patroni $settings
exec patronictl --config-file $settings "$@"
