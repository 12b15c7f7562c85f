# Alerts on the service itself. Alarms about machines go from the workers straight to Alertmanager.
groups:
  - name: modewatch
    rules:
      # A stopped container leaves DNS, so its target vanishes and `up` never reads 0.
      - alert: ModewatchNoWorker
        expr: absent(up{job="modewatch"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so no machine is watched.

      - alert: ModewatchWorkerDown
        expr: up{job="modewatch"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} does not answer. Any other workers take over its assets.

      # A stalled worker exits after 5 minutes, so this must fire well before. One that starts holds no partition.
      - alert: ModewatchWorkerStalled
        expr: modewatch_healthy == 0 and modewatch_partitions > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} makes no progress. Its /health page says why.

      - alert: ModewatchWorkerNotStarting
        expr: modewatch_healthy == 0 and modewatch_partitions == 0
        for: 4m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} gets no partitions. Its /health page and its log say why.

      - alert: ModewatchWorkerRestarting
        expr: changes(process_start_time_seconds{job="modewatch"}[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} restarted {{ $value }} times in 15 minutes. Read its log.

      # The second half keeps a backlog that is being worked off from raising it.
      - alert: ModewatchFallingBehind
        expr: |
          sum(modewatch_consumer_lag) > 1000
          and sum(modewatch_consumer_lag) >= sum(modewatch_consumer_lag offset 5m)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | printf "%.0f" }} messages wait, and the backlog is not shrinking. Add workers.'

      - alert: ModewatchSlowPipeline
        expr: histogram_quantile(0.99, sum by (le) (rate(modewatch_pipeline_latency_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One event in 100 takes over {{ $value | printf "%.0f" }} s from its window to the broker.

      - alert: ModewatchRejections
        expr: sum by (cause) (increase(modewatch_rejections_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Messages keep being rejected as {{ $labels.cause }}. The rejected topic has the reasons.

      # The second half catches a worker that lost them before its first scrape.
      - alert: ModewatchMessagesLost
        expr: |
          increase(modewatch_lost_messages_total[15m]) > 0
          or (modewatch_lost_messages_total > 0 unless min_over_time(modewatch_lost_messages_total[15m] offset 15m) > 0)
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted messages before worker {{ $labels.instance }} had read them. Raise the retention, or add workers.

      - alert: ModewatchBlindAssets
        expr: sum by (cause) (modewatch_blind_assets) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value }} assets send data that cannot be judged ({{ $labels.cause }}). Their blind alarms say more.'

      - alert: ModewatchBackfill
        expr: sum(increase(modewatch_irregular_windows_total{kind="backfill"}[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: A source uploaded samples of an outage, and they were not judged. Export that time, and run modewatch replay on it.

      - alert: ModewatchFleetFileRefused
        expr: modewatch_fleet_file_in_force == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} refuses its changed fleet file, and goes on as before. Its log says why.

      - alert: ModewatchStaleCheckpoint
        expr: modewatch_checkpoint_age_seconds > 120
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} has saved nothing for {{ $value | humanizeDuration }}.

      - alert: ModewatchAlarmsUndelivered
        expr: increase(modewatch_alertmanager_failures_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} cannot reach Alertmanager, so its alarms notify nobody.

      - alert: ModewatchBridgeDown
        expr: up{job="modewatch-bridge"} == 0 or modewatch_bridge_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Bridge {{ $labels.instance }} passes no MQTT data on. If it runs, its /health page says why.

      - alert: ModewatchBridgeRejections
        expr: sum by (cause) (increase(modewatch_bridge_rejections_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: MQTT messages keep being rejected as {{ $labels.cause }}. The rejected topic has the reasons.
