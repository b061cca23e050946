"""Mending a lake."""
