"""Per-user, per-state successor counters for one window."""
