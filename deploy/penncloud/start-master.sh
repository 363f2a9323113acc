#!/usr/bin/env bash
# Starts a master with the passwords from the secrets volume, which so stay out of `docker inspect`.
set -euo pipefail

secrets=/secrets/penncloud
password=$(<$secrets/database.password)
members=postgres-1:5432,postgres-2:5432,postgres-3:5432
PENNCLOUD_TABLE="postgres://penncloud:$password@$members/penncloud?sslmode=verify-full&sslrootcert=/secrets/ca.crt"
PENNCLOUD_ADMIN_PASSWORD=$(<$secrets/admin.password)
export PENNCLOUD_TABLE PENNCLOUD_ADMIN_PASSWORD
exec penncloud master "$@"
