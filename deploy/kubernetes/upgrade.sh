#!/bin/sh
# Applies the manifests beside it to a running cluster, and then replaces the pods that are out of
# date one at a time: etcd, the masters with their leader last, the nodes, and the balancers.
#
#     upgrade.sh [KUBECTL_OPTION]...
#
# It stops at a step that takes over $STEP_SECONDS. Run it again to go on from there.
set -eu

namespace=$(sed -n 's/^namespace: *//p' "$(dirname "$0")/kustomization.yaml")
options=$*

kube() {
    # shellcheck disable=SC2086 # several words, or none
    kubectl --namespace "$namespace" $options "$@"
}

field() {
    kube get "$1" --ignore-not-found --output "jsonpath={$2}"
}

await() {
    deadline=$(($(date +%s) + ${STEP_SECONDS:-900}))
    until "$@"; do
        if [ "$(date +%s)" -ge "$deadline" ]; then
            echo "upgrade.sh: gave up waiting for: $*" >&2
            exit 1
        fi
        sleep 1
    done
}

is_observed() {
    [ "$(field "$1" .status.observedGeneration)" = "$(field "$1" .metadata.generation)" ]
}

is_ready() {
    [ "$(field "pod/$1" '.status.conditions[?(@.type=="Ready")].status')" = True ]
}

is_leader() {
    kube exec "$1" -- curl --silent --fail --noproxy '*' http://localhost:7001/ready >/dev/null 2>&1
}

# The secret goes by standard input, to stay out of the process list.
is_settled() {
    # shellcheck disable=SC2016 # for the pod's shell
    kube exec statefulset/ringcache-master -- sh -c '
        printf "Authorization: Bearer %s\n" "$(cat "$RINGCACHE_SECRET_FILE")" |
            curl --silent --fail --noproxy "*" --max-time 10 --location-trusted --header @- \
                http://localhost:7001/v1/cluster | jq .settled' 2>/dev/null | grep -qx true
}

replace() {
    [ "$(field "pod/$1" .metadata.labels.controller-revision-hash)" != "$revision" ] || return 0
    # One that is not ready, as after a bad image, may be the very reason that it cannot settle.
    if is_ready "$1"; then
        await is_settled
    fi
    kube delete "pod/$1" --ignore-not-found
    await is_ready "$1"
}

# Those that are not ready go first, and the leader last.
pods_in_order() {
    names=$(kube get pods --selector "app=$1" --output 'jsonpath={.items[*].metadata.name}')
    for name in $names; do
        if ! is_ready "$name"; then
            echo "1 $name"
        elif [ "$1" = ringcache-master ] && is_leader "$name"; then
            echo "3 $name"
        else
            echo "2 $name"
        fi
    done | sort | cut -d ' ' -f 2
}

roll() {
    await is_observed "statefulset/$1"
    revision=$(field "statefulset/$1" .status.updateRevision)
    pods=$(pods_in_order "$1")
    for pod in $pods; do
        replace "$pod"
    done
}

pause_balancers() {
    kube patch deployment/ringcache-balancer --type merge --patch "{\"spec\":{\"paused\":$1}}"
}

pause_balancers true
kube apply --kustomize "$(dirname "$0")"
roll ringcache-etcd
roll ringcache-master
roll ringcache-node
await is_settled
pause_balancers false
kube rollout status deployment/ringcache-balancer --timeout "${STEP_SECONDS:-900}s"
