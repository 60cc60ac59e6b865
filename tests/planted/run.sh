#!/usr/bin/env bash
# Plants known bugs one at a time, and shows that CI's simulation catches each.
#
#     tests/planted/run.sh [words]     only those whose names have one of the words, such as "lease"
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/../../deploy/build.sh"

install_packages build test
exec python3 -B "$root/tests/planted/main.py" "$@"
