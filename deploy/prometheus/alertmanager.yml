# Sends every alert to one webhook. Put your own receiver in its place.
route:
  receiver: on-call
  group_by: [alertname, audit]

receivers:
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true

# With no worker ready, the alerts about its input say nothing new. A violation is never held back.
inhibit_rules:
  - source_matchers: ['alertname = "FeedMonitorDown"']
    target_matchers: ['alertname =~ "FeedMonitor(FeedSilent|Lagging)"']
    equal: [job]
