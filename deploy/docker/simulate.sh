#!/usr/bin/env bash
# Streams a day of simulated samples, one a second, into simulated/sensor or simulated/pair.
# Started again, it carries on along the same simulated path.
set -euo pipefail

case "$*" in
sensor)
    model=(level --set q=0.001 --set r=0.09)
    truth='{preset: level, state: {level: {init: 21, var: 0.01}}}'
    givens=()
    ;;
pair)
    model=(pairs --set delta=1e-7 --set r=0.04)
    truth='{preset: pairs, state: {beta: {init: 1.5, var: 1e-4}, alpha: {init: 2, var: 1e-4}}}'
    givens=(--given 'x=40*exp(walk/300)')
    ;;
*)
    echo "Usage: simulate.sh sensor|pair" >&2
    exit 2
    ;;
esac
session=simulated/$1
day=86400

# Puts the present in place of each row's time.
pace() {
    local row
    while read -r row; do
        printf '%(%FT%T%z)T,%s\n' -1 "${row#*,}"
        sleep 1
    done
}

kalmanctl create "$session" "${model[@]}"
sent=$(kalmanctl list "$session" --format csv | awk -F , 'NR == 2 { print $4 }')

rows=$(mktemp)
trap 'rm -f "$rows"' EXIT
kalmanctl simulate - "${model[@]:1}" "${givens[@]}" --steps $((sent + day)) <<< "$truth" > "$rows"

{ head -n 1 "$rows" && tail -n $day "$rows" | pace; } | kalmanctl feed "$session" - --quiet
