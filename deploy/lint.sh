#!/usr/bin/env bash
# Checks the cluster's configuration without starting it. Needs yamllint, docker-compose, haproxy and openssl.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

yamllint --strict --config-data '{extends: relaxed, rules: {line-length: {max: 120}}}' docker-compose.yml deploy
docker-compose config --quiet
PENNCLOUD_NUMBER=1 PENNCLOUD_ADDRESS_1=192.0.2.1 PENNCLOUD_ADDRESS_2=192.0.2.2 PENNCLOUD_ADDRESS_3=192.0.2.3 \
    PENNCLOUD_NEXT_ADDRESS=192.0.2.2 docker-compose --file deploy/host.yml config --quiet

export CERTIFICATE=$work/lint.pem FRONTEND_A=127.0.0.1 FRONTEND_B=127.0.0.2
export HTTP_PORT=80 HTTPS_PORT=443 PUBLIC_HTTPS_PORT=443 SMTP_PORT=25 SUBMISSION_PORT=465 IMAP_PORT=993
openssl req -x509 -newkey ed25519 -nodes -subj /CN=lint -keyout "$CERTIFICATE.key" -out "$CERTIFICATE" 2>/dev/null
haproxy -c -dW -f deploy/support/haproxy.cfg
FRONTEND_CA=$CERTIFICATE haproxy -c -dW -f deploy/support/haproxy.cfg
