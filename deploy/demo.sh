#!/usr/bin/env bash
# Installs what is missing, builds, and shows kalmand at work. Leaves nothing running.
set -euo pipefail
# shellcheck source=deploy/setup.sh
source "$(dirname "$0")/setup.sh"

if [ -z "${KALMAND_BIN:-}" ]; then
    install_listed "$root/deploy/build-packages.txt"
    build "$root/build"
fi
PATH=${KALMAND_BIN:-$root/build/bin}:$PATH
unset "${!KALMAND_@}" # the demo has a daemon of its own

home=$(mktemp -d)
daemon=
trap '[ -z "$daemon" ] || { kill "$daemon"; wait "$daemon"; }; rm -rf "$home"' EXIT
cd "$home"

start_daemon() {
    : > kalmand.log
    kalmand --listen 127.0.0.1:0 --http off --db demo.db 2> kalmand.log &
    daemon=$!
    until KALMAND_SERVER=$(grep -oP 'listening on \K\S+' kalmand.log); do
        kill -0 "$daemon" 2> /dev/null || { daemon=; cat kalmand.log >&2; exit 1; }
        sleep 0.05
    done
    export KALMAND_SERVER
}

say() {
    printf '\n== %s\n' "$1"
}

run() {
    printf '\n$ %s\n' "$*"
    "$@"
}

cp "$root/client/examples/nile.csv" .
head -n 53 nile.csv > nile-to-1920.csv
start_daemon

say "The Nile's yearly flow at Aswan (Cobb 1978), up to 1920"
run kalmanctl create nile level --set q=1469.1 --set r=15099
run kalmanctl feed nile nile-to-1920.csv --quiet

say "A simulated pair of prices, y = 1.5 x + 2 plus noise, first half"
printf '%s\n' 'preset: pairs' 'params: {delta: 1e-6, r: 0.04}' \
    'state: {beta: {init: 1.5}, alpha: {init: 2}}' > pair.yaml
kalmanctl simulate pair.yaml --steps 500 --given 'x=40 + walk/2' | cut -d, -f1-3 > simulated.csv
head -n 251 simulated.csv > simulated-half.csv
run kalmanctl create simulated-pair pairs --set delta=1e-6 --set r=0.04
run kalmanctl feed simulated-pair simulated-half.csv --quiet

say "Killing the daemon with SIGKILL, and starting it again"
kill -KILL "$daemon"
wait "$daemon" 2> /dev/null || true
start_daemon
run kalmanctl list --format table

say "Feeding the whole files: the sessions carry on where they were"
run kalmanctl feed nile nile.csv --quiet
run kalmanctl feed simulated-pair simulated.csv --quiet
run kalmanctl show nile --format table
run kalmanctl plot nile
run kalmanctl show simulated-pair --format table

say "Done. To keep a daemon running: build/bin/kalmand"
