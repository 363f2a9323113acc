#!/usr/bin/env bash
# Patroni runs this once, on the first primary. PennCloud gets an ordinary role, and a database that it owns.
set -euo pipefail

psql --no-psqlrc --set ON_ERROR_STOP=1 "$1" <<'SQL'
\set password `cat /secrets/postgres/penncloud.password`
CREATE ROLE penncloud LOGIN PASSWORD :'password';
CREATE DATABASE penncloud OWNER penncloud;
SQL
