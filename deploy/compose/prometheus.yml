global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - /etc/prometheus/rules.yml

scrape_configs:
  - job_name: feed-monitor
    static_configs:
      - targets: ["monitor:9853"]
