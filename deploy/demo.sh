#!/usr/bin/env bash
# Shows a split: fills a tiny cluster until it grows, then checks that every key is still there.
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/build.sh"

readonly MAX_ITEMS=5
readonly KEYS=(apple banana cherry damson elderberry)

heading() {
    if [[ -t 1 ]]; then printf '\n\033[1m%s\033[0m\n' "$*"; else printf '\n%s\n' "$*"; fi
}

fail() {
    echo "demo: $*" >&2
    cat "$scratch/log" >&2
    exit 1
}

request() {
    curl --disable --silent --fail --noproxy '*' --max-time 15 "$@"
}

cluster() {
    request "$master/v1/cluster?items=100" | jq --raw-output --exit-status "$@"
}

# wait_for WHAT COMMAND...
wait_for() {
    local what=$1 deadline=$((SECONDS + 30))
    shift
    until "$@" >/dev/null; do
        kill -0 "$master_pid" 2>/dev/null || fail "the master has exited"
        ((SECONDS < deadline)) || fail "gave up waiting for $what"
        sleep 0.05
    done
}

clean_up() {
    if [[ -n ${master_pid-} ]] && kill "$master_pid" 2>/dev/null; then
        wait "$master_pid" || true
    fi
    rm -rf "$scratch"
}

start_cluster() {
    : >"$scratch/output"
    "$root/build/master/ringcache-master" --copies 1 --max-items "$MAX_ITEMS" --nodes 1 \
        --listen 127.0.0.1:0 --balancer-port 0 --redis-port 0 --state-dir "$scratch/state" \
        >"$scratch/output" 2>"$scratch/log" &
    master_pid=$!
    wait_for "the cluster to start" grep curl "$scratch/output"
    # The master prints its own URL first.
    master=$(awk 'match($0, /http:\/\/[0-9.:]+/) { print substr($0, RSTART, RLENGTH); exit }' \
        "$scratch/output")
    mapfile -t balancers < <(cluster '.balancers[].url')
    echo "  master     $master"
    printf '  balancer   %s\n' "${balancers[@]}"
}

write_key() {
    request --request PUT --data "the value of $1" "${balancers[0]}/v1/keys/$1" >/dev/null ||
        fail "could not write $1"
    echo "  PUT ${balancers[0]}/v1/keys/$1"
}

# wait_for_ring VIRTUAL_NODES ITEMS
wait_for_ring() {
    wait_for "a ring of $1 with $2 keys" cluster ".settled and (.virtual_nodes | length) == $1
        and ([.virtual_nodes[].items] | add) == $2 and ([.virtual_nodes[].sample[]] | length) == $2"
}

show_ring() {
    # shellcheck disable=SC2016 # the variables are jq's
    cluster '
        def padded: tostring | "          "[length:] + .;
        (.nodes | map({(.id): .pid}) | add) as $pids
        | .virtual_nodes as $ring
        | range($ring | length) as $i
        | $ring[$i]
        | "  node \(.primary) (process \($pids[.primary])) owns the positions " +
          "\(if $i == 0 then 0 else $ring[$i - 1].position + 1 end) to \(.position)",
          (.sample | sort_by(.position)[] | "      \(.position | padded)  \(.key)")'
}

check_keys() {
    local key lost=0
    for key in "${KEYS[@]}"; do
        if [[ $(request "${balancers[-1]}/v1/keys/$key") == "the value of $key" ]]; then
            echo "  ok       $key"
        else
            echo "  MISSING  $key"
            lost=$((lost + 1))
        fi
    done
    ((lost == 0)) || fail "$lost of ${#KEYS[@]} keys did not come back"
}

install_packages build demo
build_in "$root/build"
scratch=$(mktemp -d)
trap clean_up EXIT
trap 'exit 130' INT TERM

heading "1. Start a cluster of one node, which counts as overloaded at $MAX_ITEMS keys"
start_cluster

heading "2. Write $((MAX_ITEMS - 1)) keys"
for key in "${KEYS[@]:0:MAX_ITEMS-1}"; do
    write_key "$key"
done
wait_for_ring 1 $((MAX_ITEMS - 1))

heading "3. The ring before the split. A key's position is its hash"
show_ring

heading "4. One more key overloads the node. The master starts another, and splits the ring"
write_key "${KEYS[-1]}"
wait_for_ring 2 "$MAX_ITEMS"

heading "5. The ring after the split. The new process has the lower half of the keys"
show_ring

heading "6. Read every key back, through the other balancer"
check_keys

heading "All ${#KEYS[@]} keys are still there. deploy/run.sh starts a cluster that stays up."
