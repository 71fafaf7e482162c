#!/usr/bin/env bash
# The image's health check: asks the daemon in this container for /healthz, which needs no token.
set -euo pipefail

request='GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n'

ask() {
    if [ -n "${KALMAND_TLS_CERT:-}" ]; then
        printf '%b' "$request" | openssl s_client -quiet -connect "127.0.0.1:$1" 2> /dev/null
    else
        { printf '%b' "$request" >&0 && cat; } <> "/dev/tcp/127.0.0.1/$1"
    fi
}

# Without HTTP, all that can be seen is that the daemon listens.
if [ "$KALMAND_HTTP" = off ]; then
    exec true <> "/dev/tcp/127.0.0.1/${KALMAND_LISTEN##*:}"
fi

answer=$(ask "${KALMAND_HTTP##*:}") || true
echo "${answer##*$'\r\n'}"
[[ $answer == HTTP/1.?\ 200\ * ]]
