# Metarank's ranking event: item ids alone, so the state comes from a catalogue and the slot from the index.
#
# {"event": "ranking", "id": "r1", "user": "u17", "timestamp": "1766300000123",
#  "fields": [{"name": "model", "value": "xgboost"}], "items": [{"id": "p1"}, {"id": "p2"}]}
kafka:
  bootstrap_servers: 127.0.0.1:9092
  topic: metarank-events

events:
  only: {field: event, values: [ranking]}
  fields:
    user: user
    feed: fields[name=model].value             # the field in which you log the ranker
    ts: timestamp
    item: items[].id
    id: id
  feeds:
    filtered: xgboost
    reference: shuffle
  catalogue:
    file: metarank-catalogue.csv

states: [games, books, music, other]           # `other` also takes the items that the catalogue lacks
audits:
  - {name: ranking, window: 1h}
