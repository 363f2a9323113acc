#!/usr/bin/env bash
# Keeps the secrets volume, in which each program's user can read only its own folder.
set -euo pipefail
shopt -s inherit_errexit
umask 077
cd /secrets

usage="Usage: docker compose run --rm -T secrets COMMAND

  generate          Make whatever is missing. Every start does this
  admin-password    Print the password that admin got at the first start
  show-certificate  Print the certificate that users see
  set-certificate   Replace it by the chain and the key on standard input, in PEM
  export, import    Write all the secrets to standard output, or read them on another host"

# They prove the servers to each other under these names, wherever they run.
member_names=DNS:localhost$(printf ',DNS:%s' {etcd,postgres,frontend}-{1,2,3})
member_days=36500
# The most that Apple's systems accept.
public_days=825
new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout /dev/stdout)

fail() {
    echo "$1" >&2
    exit 1
}

# store FILE TEXT. A crash leaves the old file or the new one.
store() {
    printf '%s\n' "$2" >"$1.new"
    chown --reference="$(dirname "$1")" "$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

# ensure FILE COMMAND…
ensure() {
    local text
    [[ -s $1 ]] && return
    text=$("${@:2}")
    store "$1" "$text"
}

random() {
    openssl rand -hex "$1"
}

admin_password() {
    echo "${PENNCLOUD_ADMIN_PASSWORD:-$(random 12)}"
}

# certificate NAME DAYS OPTION… prints a new key and its certificate.
certificate() {
    local progress
    { progress=$(openssl req -x509 "${new_key[@]}" -subj "/CN=$1" -days "$2" "${@:3}" 2>&1 >&3); } 3>&1 ||
        fail "$progress"
}

member_certificate() {
    certificate "PennCloud member" $member_days -CA ca.pem -CAkey ca.pem -addext "subjectAltName=$member_names" \
        -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth,clientAuth
}

public_certificate() {
    local names=DNS:localhost,IP:127.0.0.1,IP:::1${PENNCLOUD_SITE:+,DNS:$PENNCLOUD_SITE}
    certificate "${PENNCLOUD_SITE:-localhost}" $public_days -addext "subjectAltName=$names" \
        -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth
}

generate() {
    local user
    for user in penncloud postgres etcd haproxy; do
        mkdir -p $user
        chown $user: $user
    done
    ensure ca.pem certificate "PennCloud cluster" $member_days -addext keyUsage=critical,keyCertSign
    ensure ca.crt openssl x509 -in ca.pem
    chmod 644 ca.crt
    for user in postgres etcd; do
        ensure $user/member.pem member_certificate
    done
    for user in superuser replication api penncloud; do
        ensure postgres/$user.password random 24
    done
    ensure penncloud/database.password cat postgres/penncloud.password
    ensure penncloud/member.pem member_certificate
    ensure penncloud/cluster.key random 32
    ensure penncloud/admin.password admin_password
    ensure haproxy/public.pem public_certificate
    sync -f .
}

set_certificate() {
    local pem certified held
    pem=$(cat)
    certified=$(openssl x509 -noout -pubkey <<<"$pem" 2>/dev/null) || fail "Standard input holds no certificate."
    held=$(openssl pkey -pubout -passin pass: <<<"$pem" 2>/dev/null) ||
        fail "Standard input holds no private key, or one with a passphrase."
    [[ $certified == "$held" ]] || fail "The key does not belong to the first certificate."
    store haproxy/public.pem "$pem"
}

import() {
    [[ -z $(ls) ]] || fail "This host has secrets already, and its data may depend on them."
    tar -x
    sync -f .
}

case ${1:-} in
generate) generate ;;
admin-password) cat penncloud/admin.password ;;
show-certificate) openssl x509 -in haproxy/public.pem ;;
set-certificate) set_certificate ;;
export) tar -c . ;;
import) import ;;
*) fail "$usage" ;;
esac
