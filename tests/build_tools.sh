#!/usr/bin/env bash
# Real Turborepo and Nx, from npm, against a cluster. sccache too, if one with WebDAV is on PATH.
#
#     tests/build_tools.sh [pytest arguments]     such as "-k nx"
set -euo pipefail

exec "$(dirname "$0")/run.sh" -n 0 -vv --suite build_tools tests/cluster/clients "$@"
