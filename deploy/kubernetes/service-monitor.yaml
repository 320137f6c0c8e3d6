apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: feed-monitor
  labels:
    app.kubernetes.io/name: feed-monitor
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: feed-monitor
  endpoints:
    - port: metrics
      interval: 15s
