#!/usr/bin/env bash
# Builds the images of docker-compose.yml with no registry, around a binary that was compiled outside.
# The base comes from debootstrap, which needs root, and from the Debian mirror that apt uses here.
set -euo pipefail

binary=$(realpath -e "${1:?usage: deploy/build-images.sh PENNCLOUD-BINARY}")
tag=${PENNCLOUD_TAG:-latest}
suite=trixie
base=penncloud-base:$suite
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
cd "$(dirname "$0")/.."

make_base() {
    local mirror
    # shellcheck disable=SC2016 # The field is apt's to expand.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    debootstrap --variant=minbase "$suite" "$work/base" "${mirror:?apt knows no Debian mirror; run apt-get update}"
    rm "$work"/base/var/cache/apt/archives/*.deb
    tar -C "$work/base" -c . |
        docker import --change 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' - "$base"
}

# On this machine's network, where apt is known to reach the mirror.
build_stage() {
    docker build --quiet --network host --build-arg "BASE_IMAGE=$base" --target "$1" --tag "$2" .
}

docker image inspect "$base" >/dev/null 2>&1 || make_base
build_stage support "penncloud-support:$tag"
build_stage runtime "penncloud-runtime:$tag"

mkdir "$work/image"
install "$binary" "$work/image/penncloud"
printf 'FROM penncloud-runtime:%s\nCOPY penncloud /usr/local/bin/\n' "$tag" >"$work/image/Dockerfile"
docker build --quiet --tag "penncloud:$tag" "$work/image"
