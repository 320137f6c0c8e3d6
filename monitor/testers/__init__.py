"""Testers are pure functions: counters to a summary that adds up across users, and a summary to a decision."""
