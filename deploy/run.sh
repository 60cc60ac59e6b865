#!/usr/bin/env bash
# Installs what is missing, builds, and runs a cluster in the foreground until Ctrl-C.
#
#     deploy/run.sh [master flags]     --help lists the flags
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/build.sh"

install_packages build
build_in "$root/build"
exec "$root/build/master/ringcache-master" "$@"
