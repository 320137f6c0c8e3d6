apiVersion: 1
providers:
  - name: feed-monitor
    type: file
    folder: Feed monitor
    options:
      path: /etc/grafana/dashboards
