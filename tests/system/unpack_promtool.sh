#!/usr/bin/env bash
# Puts Prometheus's checker where test_http.py looks for it: BUILD_FOLDER/tools/promtool.
# It is unpacked from Debian's package, since installing that would start a Prometheus server.
set -euo pipefail
tools=${1:?Usage: tests/system/unpack_promtool.sh BUILD_FOLDER}/tools
if [ -x "$tools/promtool" ] || command -v promtool > /dev/null; then
    exit
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
package=prometheus
if apt-cache show promtool 2> /dev/null | grep -q '^Package: promtool$'; then
    package=promtool # split off in later releases
fi
(cd "$scratch" && apt-get -qq download "$package")

mkdir -p "$tools"
dpkg-deb --fsys-tarfile "$scratch"/*.deb |
    tar -x -C "$tools" --strip-components 3 ./usr/bin/promtool
