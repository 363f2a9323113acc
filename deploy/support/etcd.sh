#!/usr/bin/env bash
# `etcd.sh start` runs the member that $MEMBER names. `etcd.sh replace NAME` lets one that has lost its disk join anew.
set -euo pipefail

ca=/secrets/ca.crt
pem=/secrets/etcd/member.pem

# Whoever can write to etcd commands PostgreSQL, so it admits only certificates of our own authority.
# A peer's address need not resolve back to the names in them.
start() {
    exec etcd --name "$MEMBER" --data-dir /data/etcd --log-level warn \
        --initial-cluster etcd-1=https://etcd-1:2380,etcd-2=https://etcd-2:2380,etcd-3=https://etcd-3:2380 \
        --listen-peer-urls https://0.0.0.0:2380 --initial-advertise-peer-urls "https://$MEMBER:2380" \
        --listen-client-urls https://0.0.0.0:2379 --advertise-client-urls "https://$MEMBER:2379" \
        --listen-metrics-urls http://127.0.0.1:2381 \
        --client-cert-auth --trusted-ca-file $ca --cert-file $pem --key-file $pem \
        --peer-client-cert-auth --peer-trusted-ca-file $ca --peer-cert-file $pem --peer-key-file $pem \
        --experimental-peer-skip-client-san-verification \
        --heartbeat-interval 200 --election-timeout 1000 --auto-compaction-retention 1h
}

control() {
    etcdctl --endpoints https://localhost:2379 --cacert $ca --cert $pem --key $pem "$@"
}

replace() {
    local id
    id=$(control member list | grep -F "https://$1:2380" | cut -d , -f 1) || usage
    control member remove "$id"
    control member add "$1" --peer-urls "https://$1:2380"
}

usage() {
    echo "Usage: etcd.sh start, or etcd.sh replace etcd-N" >&2
    exit 1
}

case ${1:-} in
start) start ;;
replace) replace "${2:-}" ;;
*) usage ;;
esac
