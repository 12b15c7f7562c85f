# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: one worker stops answering, and later the other leaves DNS
    interval: 1m
    input_series:
      - {series: 'up{job="modewatch", instance="a"}', values: 1 1 0x20}
      - {series: 'up{job="modewatch", instance="b"}', values: 1x9 stale}
    alert_rule_test:
      - {eval_time: 3m, alertname: ModewatchWorkerDown}
      - eval_time: 4m
        alertname: ModewatchWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: modewatch, instance: a}
            exp_annotations: {summary: Worker a does not answer. Any other workers take over its assets.}
      - {eval_time: 10m, alertname: ModewatchNoWorker}
      - eval_time: 11m
        alertname: ModewatchNoWorker
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker answers, so no machine is watched."}

  - name: a slow start is no stall, and a stall fires before the worker exits for it
    interval: 1m
    input_series:
      - {series: 'modewatch_healthy{instance="slow"}', values: 0 0 0 1x10}
      - {series: 'modewatch_partitions{instance="slow"}', values: 0 0 0 6x10}
      - {series: 'modewatch_healthy{instance="stuck"}', values: 1 0 0 0 0 stale}
      - {series: 'modewatch_partitions{instance="stuck"}', values: 6 6 6 6 6 stale}
      - {series: 'modewatch_healthy{instance="never"}', values: 0x4}
      - {series: 'modewatch_partitions{instance="never"}', values: 0x4}
    alert_rule_test:
      - eval_time: 2m
        alertname: ModewatchWorkerStalled
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: Worker stuck makes no progress. Its /health page says why.}
      - eval_time: 4m
        alertname: ModewatchWorkerNotStarting
        exp_alerts:
          - exp_labels: {severity: critical, instance: never}
            exp_annotations: {summary: Worker never gets no partitions. Its /health page and its log say why.}

  - name: retention overtakes one worker as it runs, and another before its first scrape
    interval: 1m
    input_series:
      - {series: 'modewatch_lost_messages_total{instance="well"}', values: 0x40}
      - {series: 'modewatch_lost_messages_total{instance="running"}', values: 0 0 7x38}
      - {series: 'modewatch_lost_messages_total{instance="new"}', values: 9x40}
    alert_rule_test:
      - eval_time: 3m
        alertname: ModewatchMessagesLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: running}
            exp_annotations: {summary: "Kafka deleted messages before worker running had read them. Raise the retention, or add workers."}
          - exp_labels: {severity: critical, instance: new}
            exp_annotations: {summary: "Kafka deleted messages before worker new had read them. Raise the retention, or add workers."}
      - {eval_time: 35m, alertname: ModewatchMessagesLost}

  - name: two assets stay blind, and a gateway uploads its buffer
    interval: 1m
    input_series:
      - {series: 'modewatch_blind_assets{cause="sparse"}', values: 0 2x30}
      - {series: 'modewatch_blind_assets{cause="undecided"}', values: 0 1 1 0x28}
      - {series: 'modewatch_irregular_windows_total{kind="backfill"}', values: 0 0 500x28}
    alert_rule_test:
      - eval_time: 12m
        alertname: ModewatchBlindAssets
        exp_alerts:
          - exp_labels: {severity: warning, cause: sparse}
            exp_annotations: {summary: 2 assets send data that cannot be judged (sparse). Their blind alarms say more.}
      - eval_time: 3m
        alertname: ModewatchBackfill
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: "A source uploaded samples of an outage, and they were not judged. Export that time, and run modewatch replay on it."}
      - {eval_time: 20m, alertname: ModewatchBackfill}

  - name: one restart is no loop
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="modewatch", instance="once"}', values: 0 0 90x8}
      - {series: 'process_start_time_seconds{job="modewatch", instance="loop"}', values: 0 0 90 90 210 210 330x4}
    alert_rule_test:
      - eval_time: 8m
        alertname: ModewatchWorkerRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: modewatch, instance: loop}
            exp_annotations: {summary: Worker loop restarted 3 times in 15 minutes. Read its log.}

  - name: lag that grows, and is then worked off
    interval: 1m
    input_series:
      - {series: 'modewatch_consumer_lag{partition="0"}', values: 0+1000x15 14000-1000x14}
      - {series: 'modewatch_consumer_lag{partition="1"}', values: 5x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: ModewatchFallingBehind}
      - eval_time: 12m
        alertname: ModewatchFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "12005 messages wait, and the backlog is not shrinking. Add workers."}
      - {eval_time: 20m, alertname: ModewatchFallingBehind}

  - name: events are quick for 20 minutes, and then slow
    interval: 1m
    input_series:
      - {series: 'modewatch_pipeline_latency_seconds_bucket{le="5"}', values: 0+100x20 2000x20}
      - {series: 'modewatch_pipeline_latency_seconds_bucket{le="10"}', values: 0+100x41}
      - {series: 'modewatch_pipeline_latency_seconds_bucket{le="+Inf"}', values: 0+100x41}
    alert_rule_test:
      - {eval_time: 20m, alertname: ModewatchSlowPipeline}
      - eval_time: 35m
        alertname: ModewatchSlowPipeline
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: One event in 100 takes over 10 s from its window to the broker.}

  - name: one bad message is no alert, and a stream of them is
    interval: 1m
    input_series:
      - {series: 'modewatch_rejections_total{cause="malformed"}', values: 0 1x20}
      - {series: 'modewatch_rejections_total{cause="unfit"}', values: 0+3x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: ModewatchRejections}
      - eval_time: 16m
        alertname: ModewatchRejections
        exp_alerts:
          - exp_labels: {severity: warning, cause: unfit}
            exp_annotations: {summary: Messages keep being rejected as unfit. The rejected topic has the reasons.}

  - name: a fleet file that is mended at once is no alert, and one that stays bad is
    interval: 1m
    input_series:
      - {series: 'modewatch_fleet_file_in_force{instance="mended"}', values: 1 0 1x8}
      - {series: 'modewatch_fleet_file_in_force{instance="bad"}', values: 1 0x9}
    alert_rule_test:
      - eval_time: 3m
        alertname: ModewatchFleetFileRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "Worker bad refuses its changed fleet file, and goes on as before. Its log says why."}

  - name: checkpoints stop
    interval: 1m
    input_series:
      - {series: 'modewatch_checkpoint_age_seconds{instance="well"}', values: 8x10}
      - {series: 'modewatch_checkpoint_age_seconds{instance="stuck"}', values: 0+60x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: ModewatchStaleCheckpoint
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations: {summary: Worker stuck has saved nothing for 5m 0s.}

  - name: a restart of Alertmanager is no alert, and an outage is
    interval: 1m
    input_series:
      - {series: 'modewatch_alertmanager_failures_total{instance="blip"}', values: 0 4x10}
      - {series: 'modewatch_alertmanager_failures_total{instance="cut"}', values: 0+6x10}
    alert_rule_test:
      - eval_time: 7m
        alertname: ModewatchAlarmsUndelivered
        exp_alerts:
          - exp_labels: {severity: critical, instance: cut}
            exp_annotations: {summary: "Worker cut cannot reach Alertmanager, so its alarms notify nobody."}

  - name: a bridge that restarts is no alert, and one that stays cut off or keeps rejecting is
    interval: 1m
    input_series:
      - {series: 'up{job="modewatch-bridge", instance="restarted"}', values: 1 0 1x20}
      - {series: 'modewatch_bridge_healthy{instance="cut"}', values: 1 0x20}
      - {series: 'modewatch_bridge_rejections_total{cause="unfit"}', values: 0+5x20}
      - {series: 'modewatch_bridge_rejections_total{cause="malformed"}', values: 0 1x20}
    alert_rule_test:
      - eval_time: 4m
        alertname: ModewatchBridgeDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: cut}
            exp_annotations: {summary: "Bridge cut passes no MQTT data on. If it runs, its /health page says why."}
      - eval_time: 20m
        alertname: ModewatchBridgeRejections
        exp_alerts:
          - exp_labels: {severity: warning, cause: unfit}
            exp_annotations: {summary: MQTT messages keep being rejected as unfit. The rejected topic has the reasons.}
