"""From a platform's records to batches of impressions."""
