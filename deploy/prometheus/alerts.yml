# Alert rules for one ringcache cluster. For several, add your own label to each `by` and selector.
groups:
  - name: ringcache
    rules:
      - alert: RingcacheNoLeader
        expr: absent(ringcache_leader == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No master leads, so no node can fail over and the cluster cannot grow.

      - alert: RingcacheStateNotStored
        expr: rate(ringcache_state_write_failures_total[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The master cannot store the ring, so nothing can change. Its log says why.

      - alert: RingcacheDataLost
        expr: increase(ringcache_events_total{type="data_lost"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A virtual node lost every copy, and has restarted empty.

      - alert: RingcacheRequestsFailing
        expr: >
          sum by (instance) (rate(ringcache_balancer_errors_total[5m]))
          / sum by (instance) (rate(ringcache_balancer_requests_total[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of this balancer's requests get no answer from a node.

      - alert: RingcacheShortOfCopies
        expr: ringcache_virtual_nodes_short_of_copies > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some keys have fewer copies than --copies, and repair has not caught up.

      - alert: RingcacheCannotGrow
        expr: increase(ringcache_events_total{type=~"at_capacity|spawn_failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The cluster needs a node that it cannot get. /v1/events has the reason.

      - alert: RingcacheFollowerLagging
        expr: ringcache_follower_lag_seconds > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A follower of this node is over a second behind.

      - alert: RingcacheSlowRequests
        expr: >
          histogram_quantile(0.99, sum by (instance, le)
            (rate(ringcache_balancer_request_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of this balancer's requests take more than 100 ms.
