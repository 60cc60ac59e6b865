#!/usr/bin/env bash
# Measures ringcache beside its peers, on loopback. See --help, and docs/performance.md.
# $RINGCACHE_TEST_BUILD names a build to use as it is, in place of build-bench.
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/../../deploy/build.sh"

if [[ " $* " != *' --help '* && " $* " != *' -h '* ]]; then
    install_packages build bench
    if [[ -z ${RINGCACHE_TEST_BUILD:-} ]]; then
        export RINGCACHE_TEST_BUILD=$root/build-bench
        build_in "$RINGCACHE_TEST_BUILD" -Dbenchmarks=true
    fi
fi
PATH=$PATH:/usr/sbin PYTHONPATH=$root/tests/cluster exec python3 -B "$root/tests/bench/main.py" "$@"
