"""Flags for bad measurements, and causal gap filling. Nothing is deleted."""

from wind.cleaning.table import clean

__all__ = ["clean"]
