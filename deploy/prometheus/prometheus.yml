global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: modewatch     # the rules and the dashboards use this name
    # Compose answers for `worker` with the address of every replica.
    dns_sd_configs:
      - {names: [worker], type: A, port: 6066, refresh_interval: 10s}

  - job_name: modewatch-bridge
    static_configs:
      - targets: [bridge:6067]
