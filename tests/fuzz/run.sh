#!/usr/bin/env bash
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/../../deploy/build.sh"

usage() {
    cat <<'END'
Usage: tests/fuzz/run.sh [SECONDS [TARGET...]]

Runs each libFuzzer target, or those named, for SECONDS (default 5) under AddressSanitizer and
UndefinedBehaviorSanitizer. A target starts from tests/fuzz/seeds/TARGET.txt, which has an input on
each line in printf's escapes, and from what earlier runs have left in build-fuzz/corpus.
END
}

seconds=${1-5}
if [[ ! $seconds =~ ^[1-9][0-9]*$ ]]; then
    usage
    [[ $seconds == -h || $seconds == --help ]] && exit
    exit 2
fi
targets=("${@:2}")
if ((${#targets[@]} == 0)); then
    mapfile -t targets < <(basename -s .txt "$root"/tests/fuzz/seeds/*.txt)
fi

build=$root/build-fuzz
install_packages build fuzz
CC=clang build_in "$build" -Dfuzzers=true -Db_lto=false '-Db_sanitize=address,undefined' -Db_lundef=false \
    -Doptimization=1
export UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1

fuzz() {
    local target=$1 count=0 line
    local program=$build/tests/fuzz/fuzz_$target corpus=$build/corpus/$target log=$build/$target.log
    mkdir -p "$corpus"
    while IFS= read -r line; do
        count=$((count + 1))
        printf %b "$line" >"$corpus/seed-$count"
    done <"$root/tests/fuzz/seeds/$target.txt"

    if ! "$program" -max_total_time="$seconds" -timeout=10 -max_len=4096 \
        -artifact_prefix="$build/$target-" "$corpus" >"$log" 2>&1; then
        tail -n 60 "$log" >&2
        echo "$target: failed. To repeat it, give $program the input file named above." >&2
        exit 1
    fi
    echo "$target: $(tail -n 1 "$log")"
}

for target in "${targets[@]}"; do
    fuzz "$target"
done
