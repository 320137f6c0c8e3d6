"""`feed-monitor run`: the pipeline on a consumer group. docs/recovery.md gives the commit order."""
