#!/bin/sh
# The masters' --spawn-command: raises a StatefulSet's replicas to $RINGCACHE_NODES_WANTED.
#
#     scale-nodes.sh STATEFULSET
#
# It never lowers them. The master counts only live nodes, so while pods are restarting it can want
# fewer than there are, and a plain `kubectl scale` would then delete pods that hold data.
#
# A pod that drains for a restart keeps its place among the replicas, so it is added to the number.
# One that drains because the set was scaled down has no place, and is not.
set -eu

account=${SERVICE_ACCOUNT:-/var/run/secrets/kubernetes.io/serviceaccount}
case $KUBERNETES_SERVICE_HOST in
*:*) url="https://[$KUBERNETES_SERVICE_HOST]:$KUBERNETES_SERVICE_PORT" ;;
*) url=https://$KUBERNETES_SERVICE_HOST:$KUBERNETES_SERVICE_PORT ;;
esac
url=$url/apis/apps/v1/namespaces/$(cat "$account/namespace")/statefulsets/$1/scale

# The token goes by standard input, to stay out of the process list.
api() {
    printf 'Authorization: Bearer %s\n' "$(cat "$account/token")" |
        curl --silent --show-error --fail --globoff --noproxy '*' --max-time 10 \
            --cacert "$account/ca.crt" --header @- "$@" "$url"
}

# Several of these may run at once. The resourceVersion makes a write fail if another came between.
for _ in 1 2 3 4 5; do
    scale=$(api)
    patch=$(printf %s "$scale" | jq --compact-output --argjson staying "$RINGCACHE_NODES_WANTED" \
        --argjson draining "${RINGCACHE_NODES_DRAINING:-0}" '
        (.spec.replicas // 0) as $replicas
        | ([(.status.replicas // infinite) - $replicas, 0] | max) as $scaled_away
        | ($staying + ([$draining - $scaled_away, 0] | max)) as $wanted
        | select($replicas < $wanted)
        | {metadata: {resourceVersion: .metadata.resourceVersion}, spec: {replicas: $wanted}}')
    if [ -z "$patch" ] || api --request PATCH --output /dev/null --data "$patch" \
        --header 'Content-Type: application/merge-patch+json'; then
        exit 0
    fi
done
exit 1
