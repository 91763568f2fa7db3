# Prometheus rules for one cluster. docs/operations.md says what to do about each.
groups:
  - name: kith
    rules:
      - alert: KithUsersUnavailable
        expr: max(kith_unavailable_users) > 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "Some users have no up-to-date copy on a shard that is up."
      - alert: KithNoLeader
        expr: max(kith_cluster_reachable) == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "No manager leads, so new users, moves and failovers wait."
      - alert: KithDiskFailed
        expr: kith_disk_failed == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "Shard {{ $labels.shard }} refuses writes for its disk."
      - alert: KithDatasetUnavailable
        expr: max by (dataset) (kith_dataset_copies) == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "Part of dataset {{ $labels.dataset }} is on no shard that is up."
      - alert: KithCallsFailing
        expr: >
          sum(rate(kith_calls_total{code=~"UNAVAILABLE|RESOURCE_EXHAUSTED|DATA_LOSS"}[5m]))
          > 0.01 * sum(rate(kith_calls_total[5m]))
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Over 1% of calls fail."
      - alert: KithShardDown
        expr: min by (shard) (kith_shard_up) == 0
        for: 2m
        labels: {severity: warn}
        annotations:
          summary: "Shard {{ $labels.shard }} is down."
      - alert: KithDiskLostWrites
        expr: kith_disk_setbacks_total > (kith_disk_setbacks_total offset 1h or 0 * kith_disk_setbacks_total)
        labels: {severity: warn}
        annotations:
          summary: "The disk of shard {{ $labels.shard }} has lost writes that it had synced."
      - alert: KithCopiesDamaged
        expr: increase(kith_scrub_replaced_copies_total[1h]) > 0 or kith_scrub_disputed_users > 0
        labels: {severity: warn}
        annotations:
          summary: "Copies of some users have differed. See `kith status`."
      - alert: KithUnhealthy
        expr: max(kith_cluster_healthy) == 0
        for: 10m
        labels: {severity: warn}
        annotations:
          summary: "See the warnings of `kith status`."
      - alert: KithFeedsSlow
        expr: >
          histogram_quantile(0.99,
            sum by (le) (rate(kith_call_duration_seconds_bucket{method="Feed"}[5m]))) > 0.1
        for: 10m
        labels: {severity: warn}
        annotations:
          summary: "The p99 of feeds is over 100 ms."
      - alert: KithReplicationBehind
        expr: kith_replication_lag_seconds > 1
        for: 2m
        labels: {severity: warn}
        annotations:
          summary: "Updates from shard {{ $labels.shard }} wait for over a second."
      - alert: KithRocksDbStalling
        expr: rate(kith_rocksdb_stall_seconds_total[5m]) > 0.01
        for: 5m
        labels: {severity: warn}
        annotations:
          summary: "The disk of shard {{ $labels.shard }} cannot keep up."
      - alert: KithDiskFilling
        expr: kith_disk_free_bytes / kith_disk_size_bytes < 0.15
        for: 10m
        labels: {severity: warn}
        annotations:
          summary: "The disk of shard {{ $labels.shard }} is over 85% full."
      - alert: KithImbalanced
        expr: max(kith_master_imbalance) > 1.25
        for: 1h
        labels: {severity: warn}
        annotations:
          summary: "The shards are uneven. Consider `kith rebalance`."
      - alert: KithCertificateExpiring
        expr: kith_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 1h
        labels: {severity: warn}
        annotations:
          summary: "A certificate runs out within 30 days. Run `kith certs` again."
