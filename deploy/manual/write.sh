#!/usr/bin/env bash
# Writes a program's manual page: its .roff file here, with its own help in place of @HELP@.
# Usage: write.sh PROGRAM PAGE
set -euo pipefail
here=$(dirname "$0")
program=$1
page=$2
template=$here/$(basename "$program").roff

# shellcheck source=deploy/completion.bash
source "$here/../completion.bash"

all_help() {
    "$program" --help
    for command in $(_kalmand_commands "$program"); do
        "$program" "$command" --help
    done
}

version=$("$program" --version)
{
    sed -e "s/@VERSION@/${version##* }/" -e '/^@HELP@$/,$d' "$template"
    COLUMNS=100 all_help | awk -f "$here/help.awk"
    sed '1,/^@HELP@$/d' "$template"
} > "$page.part"
mv "$page.part" "$page"
