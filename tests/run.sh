#!/usr/bin/env bash
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/../deploy/build.sh"

usage() {
    cat <<'END'
Usage: tests/run.sh [--sanitize] [pytest arguments]

Installs what is missing, builds, and runs the unit tests, the simulation and the cluster tests.
With pytest arguments, such as "-k split" or a test's path, it runs only those cluster tests.

  --sanitize   build with AddressSanitizer and UndefinedBehaviorSanitizer
END
}

# Link-time optimization would be repeated for each of the many test programs.
build=$root/build-test
options=(-Dtests=true -Db_lto=false -Dwerror=true)
case ${1-} in
-h | --help)
    usage
    exit
    ;;
--sanitize)
    shift
    build=$root/build-sanitize
    # Warnings are not errors here: the instrumentation makes gcc give false ones.
    options=(-Dtests=true -Db_lto=false '-Db_sanitize=address,undefined' -Doptimization=1)
    export UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1
    ;;
esac

install_packages build test
build_in "$build" "${options[@]}"
if (($# == 0)); then
    meson test -C "$build" --no-rebuild --print-errorlogs
fi

# Most cluster tests wait on timeouts rather than compute, so there are more workers than cores.
# Debian's Python modules belong to Debian's Python, which need not be the first on PATH.
python=/usr/bin/python3
[[ -x $python ]] || python=python3
cd "$root"
RINGCACHE_TEST_BUILD=$build exec "$python" -m pytest -c tests/cluster/pytest.ini \
    -q -n "$(($(nproc) + 2))" --maxprocesses 8 \
    --dist loadgroup "$@"
