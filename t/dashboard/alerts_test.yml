# For `promtool test rules`. Each test has an instance called bad, whose alert must fire, and others that come close and
# must stay quiet. A value is added each minute.
rule_files: [../../conf/deploy/prometheus-alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="crema", instance="bad"}', values: 1 0x5}
      - {series: 'up{job="crema", instance="restarted"}', values: 1 1 0 0 1 1}
      - {series: 'up{job="node", instance="not-crema"}', values: 0x5}
    alert_rule_test:
      - {alertname: CremaDown, eval_time: 2m}
      - alertname: CremaDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: crema, instance: bad}
            exp_annotations: {summary: crema on bad does not answer Prometheus.}

  - interval: 1m
    input_series:
      - {series: 'crema_statuses_total{instance="bad", class="5xx"}', values: 0+60x10}
      - {series: 'crema_statuses_total{instance="bad", class="2xx"}', values: 0+540x10}
      - {series: 'crema_statuses_total{instance="few", class="5xx"}', values: 0+24x10}
      - {series: 'crema_statuses_total{instance="few", class="2xx"}', values: 0+576x10}
      - {series: 'crema_statuses_total{instance="idle", class="5xx"}', values: 0+1x10}
      - {series: 'crema_statuses_total{instance="burst", class="5xx"}', values: 0x6 900x3}
    alert_rule_test:
      - alertname: CremaServerErrors
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: 10% of the responses from bad are 5xx.}

  - interval: 1m
    input_series:
      - {series: 'crema_rejections_total{instance="bad", reason="descriptors"}', values: 0+5x10}
      - {series: 'crema_rejections_total{instance="scanned", reason="bad-request"}', values: 0+500x10}
      - {series: 'crema_rejections_total{instance="burst", reason="connection-limit"}', values: 0x6 900x3}
    alert_rule_test:
      - alertname: CremaSheddingClients
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, reason: descriptors}
            exp_annotations: {summary: 'bad has no room for some clients: descriptors.'}

  - interval: 1m
    input_series:
      - {series: 'crema_transit_used_bytes{instance="bad"}', values: 95x6}
      - {series: 'crema_transit_limit_bytes{instance="bad"}', values: 100x6}
      - {series: 'crema_transit_used_bytes{instance="peak"}', values: 85x3 99x2}
      - {series: 'crema_transit_limit_bytes{instance="peak"}', values: 100x6}
    alert_rule_test:
      - alertname: CremaTransitMemoryLow
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: Requests on bad hold 95% of limits.transit_memory.}

  - interval: 1m
    input_series:
      - {series: 'crema_uptime_seconds{instance="bad"}', values: 900 5 65 5 65 5 65}
      - {series: 'crema_uptime_seconds{instance="upgraded-and-back"}', values: 900 5 65 5+60x3}
    alert_rule_test:
      - alertname: CremaRestarting
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: crema on bad has started 3 times in half an hour.}

  # An origin that is wholly down raises one alert, and not another for each server.
  - interval: 1m
    input_series:
      - {series: 'crema_origin_healthy{instance="bad", origin="app", server="a"}', values: 0x10}
      - {series: 'crema_origin_healthy{instance="bad", origin="app", server="b"}', values: 0x10}
      - {series: 'crema_origin_healthy{instance="bad", origin="api", server="c"}', values: 0x10}
      - {series: 'crema_origin_healthy{instance="bad", origin="api", server="d"}', values: 1x10}
      - {series: 'crema_origin_healthy{instance="deploying", origin="app", server="a"}', values: 1x6 0x3}
      - {series: 'crema_origin_healthy{instance="deploying", origin="app", server="b"}', values: 1x9 0}
    alert_rule_test:
      - alertname: CremaOriginDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, origin: app}
            exp_annotations: {summary: bad finds every server of the origin app down.}
      - {alertname: CremaOriginServerDown, eval_time: 9m}
      - alertname: CremaOriginServerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, origin: api, server: c}
            exp_annotations: {summary: 'bad finds c, of the origin api, down.'}

  # Hits do not thin the errors out.
  - interval: 1m
    input_series:
      - {series: 'crema_refusals_total{instance="bad", reason="origin-error"}', values: 0+30x15}
      - {series: 'crema_responses_total{instance="bad", outcome="stale"}', values: 0+30x15}
      - {series: 'crema_responses_total{instance="bad", outcome="miss"}', values: 0+30x15}
      - {series: 'crema_responses_total{instance="bad", outcome="hit"}', values: 0+9000x15}
      - {series: 'crema_refusals_total{instance="few", reason="origin-error"}', values: 0+24x15}
      - {series: 'crema_refusals_total{instance="few", reason="private"}', values: 0+500x15}
      - {series: 'crema_responses_total{instance="few", outcome="miss"}', values: 0+600x15}
      - {series: 'crema_refusals_total{instance="idle", reason="cut-body"}', values: 0+1x15}
      - {series: 'crema_responses_total{instance="idle", outcome="miss"}', values: 0+1x15}
    alert_rule_test:
      - alertname: CremaOriginErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: Origins fail 50% of the requests that bad needs them for.}

  - interval: 1m
    input_series:
      - {series: 'crema_origin_queued_requests{instance="bad", origin="app"}', values: 40x10}
      - {series: 'crema_origin_queued_requests{instance="bursts", origin="app"}', values: 9 9 9 0 9 9 9 0 9 9 9}
      - {series: 'crema_origin_refused_busy_total{instance="bad", origin="app"}', values: 0+20x10}
      - {series: 'crema_origin_refused_busy_total{instance="bursts", origin="app"}', values: 0x6 900x3}
    alert_rule_test:
      - alertname: CremaOriginQueueing
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, origin: app}
            exp_annotations: {summary: 40 requests on bad queue for the origin app.}
      - alertname: CremaOriginFull
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, origin: app}
            exp_annotations: {summary: 'bad answers stale or 503, because the origin app is at its limit.'}

  # After an hour, the ratio goes from 90% to 50%, to 75%, or to nothing on a site with no visitors.
  - interval: 1m
    input_series:
      - {series: 'crema_hits_total{instance="bad"}', values: 0+900x60 54500+500x30}
      - {series: 'crema_misses_total{instance="bad"}', values: 0+100x60 6500+500x30}
      - {series: 'crema_hits_total{instance="dip"}', values: 0+900x60 54750+750x30}
      - {series: 'crema_misses_total{instance="dip"}', values: 0+100x60 6250+250x30}
      - {series: 'crema_hits_total{instance="night"}', values: 0+900x60 54000x30}
      - {series: 'crema_misses_total{instance="night"}', values: 0+100x60 6005+5x30}
      - {series: 'crema_hits_total{instance="always-low"}', values: 0+100x90}
      - {series: 'crema_misses_total{instance="always-low"}', values: 0+900x90}
    alert_rule_test:
      - {alertname: CremaHitRatioFell, eval_time: 75m}
      - alertname: CremaHitRatioFell
        eval_time: 85m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: The hit ratio on bad has fallen by 40% of all look-ups.}

  - interval: 1m
    input_series:
      - {series: 'crema_hits_total{instance="bad"}', values: 0+700x65}
      - {series: 'crema_misses_total{instance="bad"}', values: 0+300x65}
      - {series: 'crema_miss_causes_total{instance="bad", cause="evicted"}', values: 0+200x65}
      - {series: 'crema_hits_total{instance="long-tail"}', values: 0+700x65}
      - {series: 'crema_misses_total{instance="long-tail"}', values: 0+300x65}
      - {series: 'crema_miss_causes_total{instance="long-tail", cause="evicted"}', values: 0+80x65}
      - {series: 'crema_miss_causes_total{instance="long-tail", cause="new"}', values: 0+220x65}
    alert_rule_test:
      - {alertname: CremaCacheTooSmall, eval_time: 55m}
      - alertname: CremaCacheTooSmall
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: 20% of the look-ups on bad are for what it has evicted.}

  - interval: 1m
    input_series:
      - {series: 'crema_cluster_lag_seconds{instance="bad"}', values: 0 30 90}
      - {series: 'crema_cluster_lag_seconds{instance="failover"}', values: 0 0 20}
    alert_rule_test:
      - alertname: CremaFleetOutOfStep
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: bad has been missing the fleet's purges for 1m 30s.}

  # A failure of long ago is no news, nor is a counter that a restart has cleared.
  - interval: 1m
    input_series:
      - {series: 'crema_failed_reloads_total{instance="bad"}', values: 0 0 1x20}
      - {series: 'crema_failed_reloads_total{instance="restarted"}', values: 3 3 0x20}
      - {series: 'crema_snapshot_failed_saves_total{instance="bad"}', values: 0 0 1x20}
      - {series: 'crema_snapshot_failed_saves_total{instance="restarted"}', values: 3 3 0x20}
    alert_rule_test:
      - alertname: CremaReloadFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: 'bad refused a reload, and kept its old configuration.'}
      - {alertname: CremaReloadFailed, eval_time: 20m}
      - alertname: CremaSnapshotFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad could not save its snapshot.}

  # The clock starts in 1970. These expire after 13 days, a day before, and after 15 days.
  - interval: 1m
    input_series:
      - {series: 'crema_certificate_expiry_timestamp_seconds{file="bad.pem", subject="CN=a"}', values: 1123200x10}
      - {series: 'crema_certificate_expiry_timestamp_seconds{file="old.pem", subject="CN=b"}', values: -86400x10}
      - {series: 'crema_certificate_expiry_timestamp_seconds{file="good.pem", subject="CN=c"}', values: 1296000x10}
    alert_rule_test:
      - alertname: CremaCertificateExpiring
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, file: bad.pem, subject: CN=a}
            exp_annotations: {summary: The certificate of CN=a in bad.pem has 13 days left.}
          - exp_labels: {severity: warning, file: old.pem, subject: CN=b}
            exp_annotations: {summary: The certificate of CN=b in old.pem has -1 days left.}

  - interval: 1m
    input_series:
      - {series: 'crema_access_log_dropped_total{instance="bad"}', values: 0+50x12}
      - {series: 'crema_access_log_dropped_total{instance="burst"}', values: 0x9 900x3}
    alert_rule_test:
      - alertname: CremaAccessLogLosingLines
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad is dropping lines of its access log.}

  - interval: 1m
    input_series:
      - {series: 'crema_disk_errors_total{instance="bad"}', values: 0x4 2x25}
      - {series: 'crema_disk_errors_total{instance="long-ago"}', values: 7x30}
      - {series: 'crema_disk_ready{instance="bad"}', values: 0x30}
      - {series: 'crema_disk_ready{instance="loading"}', values: 1x7 0x3 1x20}
    alert_rule_test:
      - alertname: CremaDiskErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad has found damage on its disk, or failed to read or write it."}
      - {alertname: CremaDiskErrors, eval_time: 25m}
      - alertname: CremaDiskNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad is serving without its disk.}
