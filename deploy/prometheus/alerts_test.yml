# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: an election, a quick repair and a few errors raise nothing
    interval: 1m
    input_series:
      - {series: 'ringcache_leader{instance="m1"}', values: 1+0x4 0+0x15}
      - {series: 'ringcache_leader{instance="m2"}', values: 0+0x5 1+0x14}
      - {series: 'ringcache_state_write_failures_total{instance="m1"}', values: 0+0x3 2+0x16}
      - {series: 'ringcache_events_total{type="data_lost"}', values: 1+0x20}
      - {series: 'ringcache_events_total{type="failover"}', values: 0+1x20}
      - {series: ringcache_virtual_nodes_short_of_copies, values: 0+0x4 3+0x2 0+0x12}
      - {series: ringcache_follower_lag_seconds, values: 0+0x4 2 0+0x14}
      - {series: 'ringcache_balancer_requests_total{instance="b1"}', values: 0+1000x20}
      - {series: 'ringcache_balancer_errors_total{instance="b1"}', values: 0+5x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="0.1"}', values: 0+995x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="1"}', values: 0+1000x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="+Inf"}', values: 0+1000x20}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[20m])
        eval_time: 20m
        exp_samples: []

  - name: lasting trouble raises every alert
    interval: 1m
    input_series:
      - {series: 'ringcache_leader{instance="m1"}', values: 1+0x4 0+0x15}
      - {series: 'ringcache_state_write_failures_total{instance="m1"}', values: 0+600x20}
      - {series: 'ringcache_events_total{type="data_lost"}', values: 0+0x14 1+0x5}
      - {series: 'ringcache_events_total{type="at_capacity"}', values: 0+0x14 1+0x5}
      - {series: ringcache_virtual_nodes_short_of_copies, values: 0+0x4 3+0x15}
      - {series: ringcache_follower_lag_seconds, values: 0+1x20}
      - {series: 'ringcache_balancer_requests_total{instance="b1"}', values: 0+1000x20}
      - {series: 'ringcache_balancer_errors_total{instance="b1"}', values: 0+50x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="0.1"}', values: 0+900x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="1"}', values: 0+1000x20}
      - {series: 'ringcache_balancer_request_duration_seconds_bucket{le="+Inf"}', values: 0+1000x20}
      - {series: 'ringcache_events_total{type="copy_dropped"}', values: 0+0x14 1+0x5}
      - {series: 'ringcache_nodes{state="unreachable"}', values: 1+0x20}
      - {series: ringcache_balancer_unreachable_nodes, values: 1+0x20}
      - {series: ringcache_clock_skew_seconds, values: 7200+0x20}
      - {series: ringcache_process_paused_seconds_total, values: 0+0x14 3+0x5}
      - {series: ringcache_balancer_client_memory_waiting, values: 9+0x20}
      - {series: ringcache_balancer_clients_crowded_out_total, values: 0+1x20}
      - {series: ringcache_node_heavy_clients, values: 1+0x20}
      - {series: ringcache_idempotency_bytes, values: 95+0x20}
      - {series: ringcache_idempotency_limit_bytes, values: 100+0x20}
      - {series: ringcache_balancer_clients, values: 10000+0x20}
      - {series: ringcache_balancer_max_clients, values: 10000+0x20}
      - {series: ringcache_log_dropped_lines_total, values: 0+1x20}
      - {series: ringcache_tls_certificate_expiry_timestamp_seconds, values: 86400+0x20}
      - {series: ringcache_tls_files_unusable, values: 1+0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingcacheNoLeader"}', value: 1}
          - {labels: '{alertname="RingcacheStateNotStored"}', value: 1}
          - {labels: '{alertname="RingcacheDataLost"}', value: 1}
          - {labels: '{alertname="RingcacheRequestsFailing"}', value: 1}
          - {labels: '{alertname="RingcacheShortOfCopies"}', value: 1}
          - {labels: '{alertname="RingcacheCannotGrow"}', value: 1}
          - {labels: '{alertname="RingcacheCopyDropped"}', value: 1}
          - {labels: '{alertname="RingcacheNodeUnreachable"}', value: 1}
          - {labels: '{alertname="RingcacheBalancerCutOff"}', value: 1}
          - {labels: '{alertname="RingcacheClockSkew"}', value: 1}
          - {labels: '{alertname="RingcacheProcessPaused"}', value: 1}
          - {labels: '{alertname="RingcacheClientMemoryShort"}', value: 1}
          - {labels: '{alertname="RingcacheClientsCrowdedOut"}', value: 1}
          - {labels: '{alertname="RingcacheHeavyClients"}', value: 1}
          - {labels: '{alertname="RingcacheIdempotencyKeysFull"}', value: 1}
          - {labels: '{alertname="RingcacheTooManyClients"}', value: 1}
          - {labels: '{alertname="RingcacheLogLinesDropped"}', value: 1}
          - {labels: '{alertname="RingcacheCertificateExpiring"}', value: 1}
          - {labels: '{alertname="RingcacheTlsFilesUnusable"}', value: 1}
          - {labels: '{alertname="RingcacheFollowerLagging"}', value: 1}
          - {labels: '{alertname="RingcacheSlowRequests"}', value: 1}

  - name: a master that cannot be scraped is no leader
    interval: 1m
    input_series:
      - {series: 'ringcache_leader{instance="m1"}', values: 1 1 stale}
    promql_expr_test:
      - expr: count(ALERTS{alertname="RingcacheNoLeader", alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - {labels: '{}', value: 1}
