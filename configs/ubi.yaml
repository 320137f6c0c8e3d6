# OpenSearch User Behavior Insights: one event for each impression, among clicks and other actions.
#
# {"action_name": "impression", "application": "personalised", "client_id": "c17", "timestamp": "2025-12-21T06:53:20Z",
#  "event_attributes": {"object": {"object_id": "p1"}, "position": {"ordinal": 3}}}
kafka:
  bootstrap_servers: 127.0.0.1:9092
  topic: ubi-events

events:
  only: {field: action_name, values: [impression]}
  fields:
    user: [user_id, client_id]
    feed: application                          # the field in which you log the ranker
    ts: timestamp
    slot: [event_attributes.position.ordinal, event_attributes.position]
    item: event_attributes.object.object_id
  feeds:
    filtered: personalised
    reference: baseline
  catalogue:
    file: ubi-catalogue.csv
    item_column: object_id
    state_column: category

states: [games, books, music, other]
audits:
  - {name: search, window: 1h}
