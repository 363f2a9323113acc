#!/usr/bin/env bash
# A health check: succeeds if the server on this port of loopback answers a request. A refusal will do.
set -euo pipefail

exec 3<>"/dev/tcp/127.0.0.1/$1"
echo STATE >&3
read -r -t 3 reply <&3
[[ $reply == "-ERR not authenticated"* ]]
