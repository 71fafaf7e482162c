# shellcheck shell=bash
# Bash completion for kalmand and kalmanctl. It reads commands and options from the program's own
# help, so it cannot fall out of step. It never contacts a daemon.

# _kalmand_commands PROGRAM
_kalmand_commands() {
    "$1" --help | sed -n -E -e 's/^ +kalmand ([a-z]+) .*/\1/p' \
        -e '/^Commands$/,/^$/s/^  ([a-z]+).*/\1/p'
}

# _kalmand_value NAME: what may follow an option whose value the help calls NAME.
_kalmand_value() {
    case $1 in
    FORMAT) echo table csv json ;;
    ROLE) echo read write admin ;;
    esac
}

_kalmand() {
    local program=${1/#\~/$HOME} word=$2 previous=$3
    local commands command='' earlier options value choices=''

    commands=$(_kalmand_commands "$program" 2> /dev/null)
    for earlier in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ -z $command && $'\n'$commands$'\n' == *$'\n'"$earlier"$'\n'* ]]; then
            command=$earlier
        fi
    done

    # A line for each option: its name and, if it has one, the name of its value.
    options=$("$program" ${command:+"$command"} --help 2> /dev/null |
        sed -n -E 's/^  (--[a-z-]+( [A-Z[][^ ]*)?).*/\1/p')
    value=$(awk -v option="$previous" '$1 == option { print $2 }' <<< "$options")

    if [[ -n $value ]]; then
        choices=$(_kalmand_value "$value")
    elif [[ $word == -* ]]; then
        choices=$(cut -d ' ' -f 1 <<< "$options")
    elif [[ -z $command ]]; then
        choices=$commands
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

# Where there is no choice to offer, bash offers file names.
complete -o default -F _kalmand kalmand kalmanctl
