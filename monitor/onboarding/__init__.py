"""`init`: from a sample of a platform's events to a config."""
