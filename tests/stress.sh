#!/usr/bin/env bash
# The stress tests at their full size, one at a time. Each prints the peaks that it measured.
#
#     tests/stress.sh [pytest arguments]     such as "-k upload"
set -euo pipefail

exec "$(dirname "$0")/run.sh" -n 0 -s -vv --suite full_size tests/cluster/stress "$@"
