"""Kafka as a source: how clients connect, and records as columns."""
