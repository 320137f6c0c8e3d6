kafka:
  bootstrap_servers: kafka:9092
  topic: impressions
time:
  grace: 10s
memory:
  budget: 1GiB
states: [news, sport, music, other]
audits:
  - {name: home, window: 5m}
