"""Scores of what was published, alerts and status."""
