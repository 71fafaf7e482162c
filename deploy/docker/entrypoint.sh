#!/usr/bin/env bash
# The image's entry point. Options go to kalmand, and anything else is run as a command.
set -euo pipefail

# Whether the daemon is told what to do about tokens, or is only asked a question.
needs_no_token() {
    [[ -n ${KALMAND_TOKENS:-} || ${KALMAND_INSECURE:-} =~ ^(1|true)$ ||
        " $* " =~ \ (--tokens|--insecure|--help|-h|--version)[\ =] ]]
}

# The file takes its name last, so a start that is cut short leaves no token that nobody has seen.
make_first_tokens() {
    local draft=$KALMAND_TOKENS.new token
    rm -f "$draft"
    token=$(kalmand token --tokens "$draft" --role admin --label "made at first start")

    if [ -n "${SIMULATION_TOKEN_FILE:-}" ]; then
        kalmand token --tokens "$draft" --role write --prefix simulated/ --label simulation \
            > "$SIMULATION_TOKEN_FILE"
    fi
    printf '%s\n' "This is the admin token. Keep it, since it is not shown again:" \
        "KALMAND_TOKEN=$token" >&2
    mv "$draft" "$KALMAND_TOKENS"
}

if [[ $# -gt 0 && $1 != -* ]]; then
    exec "$@"
fi

umask 077
if ! needs_no_token "$@"; then
    export KALMAND_TOKENS=/data/tokens
    [ -e "$KALMAND_TOKENS" ] || make_first_tokens
fi
exec kalmand "$@"
