"""Flags for bad measurements, and causal gap filling."""
