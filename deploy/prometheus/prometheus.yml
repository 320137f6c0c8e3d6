# Prometheus beside a monitor on one machine: prometheus --config.file=deploy/prometheus/prometheus.yml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: feed-monitor
    static_configs:
      - targets: ["127.0.0.1:9853"]  # each worker's metrics.listen

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
