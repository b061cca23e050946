"""Flags for bad measurements, and causal gap filling. Nothing is deleted."""

from wind.cleaning.cleaned import clean

__all__ = ["clean"]
