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

      - alert: RingcacheCopyDropped
        expr: increase(ringcache_events_total{type="copy_dropped"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A node that has not exited lost a copy. /v1/events has the reason.

      - alert: RingcacheNodeUnreachable
        expr: ringcache_nodes{state="unreachable"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A node sends heartbeats, but others cannot connect to it.

      - alert: RingcacheBalancerCutOff
        expr: ringcache_balancer_unreachable_nodes > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: This balancer cannot reach a node that is alive.

      - alert: RingcacheClockSkew
        expr: ringcache_clock_skew_seconds > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A host's clock is over a second from the cluster's. The clock_skew event names it.

      - alert: RingcacheProcessPaused
        expr: increase(ringcache_process_paused_seconds_total[10m]) > 2
        labels: {severity: warning}
        annotations:
          summary: This process has been standing still, through a pause or a lack of processor time.

      - alert: RingcacheClientMemoryShort
        expr: ringcache_balancer_client_memory_waiting > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Clients of this balancer keep waiting for room in --client-memory.

      - alert: RingcacheClientsCrowdedOut
        expr: increase(ringcache_balancer_clients_crowded_out_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: This balancer closed clients that held memory and made no progress.

      - alert: RingcacheHeavyClients
        expr: ringcache_node_heavy_clients > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: This node keeps rationing clients whose commands take long.

      - alert: RingcacheIdempotencyKeysFull
        expr: ringcache_idempotency_bytes > 0.9 * ringcache_idempotency_limit_bytes
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: This node is about to refuse writes with a new Idempotency-Key.

      - alert: RingcacheTooManyClients
        expr: ringcache_balancer_clients >= ringcache_balancer_max_clients
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: This balancer is at --max-clients, and turns new clients away.

      - alert: RingcacheLogLinesDropped
        expr: increase(ringcache_log_dropped_lines_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Nothing reads this process's standard error fast enough.

      - alert: RingcacheCertificateExpiring
        expr: ringcache_tls_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: This process's certificate expires within 14 days.

      - alert: RingcacheTlsFilesUnusable
        expr: ringcache_tls_files_unusable > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The TLS files were replaced by bad ones, so a process that starts now will fail.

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
