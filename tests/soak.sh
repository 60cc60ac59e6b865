#!/usr/bin/env bash
# The fault run, for longer: random kills, pauses, adds, drains and splits under checked clients.
#
#     tests/soak.sh [minutes [seed]]     10 minutes and a random seed unless given
set -euo pipefail

minutes=${1-10}
seed=${2-$RANDOM}
if [[ ! $minutes =~ ^[1-9][0-9]*$ || ! $seed =~ ^[0-9]+$ ]]; then
    echo "usage: tests/soak.sh [minutes [seed]], both whole numbers" >&2
    exit 2
fi

echo "Fault run of $minutes min with the seed $seed"
FAULT_RUN_SECONDS=$((minutes * 60)) FAULT_RUN_SEED=$seed \
    exec "$(dirname "$0")/run.sh" -n 0 -s tests/cluster/failures/test_fault_run.py
