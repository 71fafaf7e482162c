# shellcheck shell=bash
# Functions for the project's scripts: install what is missing on Debian or Ubuntu, and build.
# Source this file; it sets $root to the checkout.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo > /dev/null; then
        sudo "$@"
    else
        echo "This needs root, and there is no sudo. Ask an administrator to run: $*" >&2
        return 1
    fi
}

# install_packages PACKAGE...
install_packages() {
    local package missing=()
    if ! command -v dpkg-query > /dev/null; then
        echo "This is not Debian or Ubuntu; assuming the equivalents of these are here: $*" >&2
        return
    fi
    for package in "$@"; do
        if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2> /dev/null)" != installed ]; then
            missing+=("$package")
        fi
    done
    if [ ${#missing[@]} -gt 0 ]; then
        echo "Installing ${missing[*]}" >&2
        as_root apt-get -qq update
        quietly as_root env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y --no-install-recommends "${missing[@]}"
    fi
}

# install_listed FILE...: each has package names, and comments after #.
install_listed() {
    local packages
    read -r -d '' -a packages < <(sed 's/#.*//' "$@") || true
    install_packages "${packages[@]}"
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output status=0
    output=$("$@" 2>&1) || status=$?
    if [ $status != 0 ]; then
        printf '%s\n' "$output" >&2
    fi
    return $status
}

# build FOLDER [CMAKE_OPTION]...
build() {
    local folder=$1
    shift
    echo "Building in ${folder#"$root"/}" >&2
    quietly cmake -S "$root" -B "$folder" "$@"
    quietly cmake --build "$folder" --parallel "$(nproc)"
}
