"""Audit a recommender's filtered feed against a reference feed."""
