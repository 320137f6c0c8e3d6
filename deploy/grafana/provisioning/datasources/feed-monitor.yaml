apiVersion: 1
datasources:
  - name: Feed monitor Prometheus
    uid: feed-monitor-prometheus  # the rules and the dashboard refer to it
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 15s  # the scrape interval
