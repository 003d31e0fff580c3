# Alert rules for crema. docs/monitoring.md says how to load them, and what to do about each.
# They need a scrape at least once a minute. CremaDown needs "crema" in the job's name.
groups:
  - name: crema-serving
    rules:
      - alert: CremaDown
        expr: up{job=~".*crema.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "crema on {{ $labels.instance }} does not answer Prometheus."

      - alert: CremaServerErrors
        expr: |
          sum without (class) (rate(crema_statuses_total{class="5xx"}[3m]) > 0.05)
            / sum without (class) (rate(crema_statuses_total[3m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the responses from {{ $labels.instance }} are 5xx."

      - alert: CremaSheddingClients
        expr: rate(crema_rejections_total{reason=~"connection-limit|descriptors|request-buffers"}[3m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no room for some clients: {{ $labels.reason }}."

      - alert: CremaTransitMemoryLow
        expr: crema_transit_used_bytes / crema_transit_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests on {{ $labels.instance }} hold {{ $value | humanizePercentage }} of limits.transit_memory."

      - alert: CremaRestarting
        expr: resets(crema_uptime_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "crema on {{ $labels.instance }} has started {{ $value }} times in half an hour."

  - name: crema-origins
    rules:
      - alert: CremaOriginDown
        expr: max without (server) (crema_origin_healthy) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} finds every server of the origin {{ $labels.origin }} down."

      - alert: CremaOriginServerDown
        expr: crema_origin_healthy == 0 and ignoring (server) crema_origin_healthy == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} finds {{ $labels.server }}, of the origin {{ $labels.origin }}, down."

      # Stale responses may be hiding these errors from clients, and so from CremaServerErrors.
      - alert: CremaOriginErrors
        expr: |
          (sum without (reason) (rate(crema_refusals_total{reason=~"origin-error|cut-body"}[3m])) > 0.05)
            / sum without (outcome) (rate(crema_responses_total{outcome!~"hit|local"}[3m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Origins fail {{ $value | humanizePercentage }} of the requests that {{ $labels.instance }} needs them for."

      - alert: CremaOriginQueueing
        expr: crema_origin_queued_requests > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} requests on {{ $labels.instance }} queue for the origin {{ $labels.origin }}."

      - alert: CremaOriginFull
        expr: rate(crema_origin_refused_busy_total[3m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers stale or 503, because the origin {{ $labels.origin }} is at its limit."

  - name: crema-caching
    rules:
      - alert: CremaHitRatioFell
        expr: |
          rate(crema_hits_total[3h] offset 1h)
              / (rate(crema_hits_total[3h] offset 1h) + rate(crema_misses_total[3h] offset 1h))
            - rate(crema_hits_total[10m])
              / (rate(crema_hits_total[10m]) + rate(crema_misses_total[10m]) > 1)
            > 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The hit ratio on {{ $labels.instance }} has fallen by {{ $value | humanizePercentage }} of all look-ups."

      - alert: CremaCacheTooSmall
        expr: |
          sum without (cause) (rate(crema_miss_causes_total{cause="evicted"}[10m]))
            / (rate(crema_hits_total[10m]) + rate(crema_misses_total[10m]) > 1) > 0.1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the look-ups on {{ $labels.instance }} are for what it has evicted."

      - alert: CremaFleetOutOfStep
        expr: crema_cluster_lag_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has been missing the fleet's purges for {{ $value | humanizeDuration }}."

  - name: crema-upkeep
    rules:
      - alert: CremaReloadFailed
        expr: increase(crema_failed_reloads_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a reload, and kept its old configuration."

      - alert: CremaCertificateExpiring
        expr: (crema_certificate_expiry_timestamp_seconds - time()) / 86400 < 14
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The certificate of {{ $labels.subject }} in {{ $labels.file }} has {{ printf "%.0f" $value }} days left.'

      - alert: CremaSnapshotFailed
        expr: increase(crema_snapshot_failed_saves_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not save its snapshot."

      - alert: CremaDiskErrors
        expr: increase(crema_disk_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damage on its disk, or failed to read or write it."

      # A folder that cannot be opened is one error at the start, which no rate shows.
      - alert: CremaDiskNotReady
        expr: crema_disk_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is serving without its disk."

      - alert: CremaAccessLogLosingLines
        expr: rate(crema_access_log_dropped_total[3m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping lines of its access log."
