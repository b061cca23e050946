"""Denoisers and decomposers of trailing windows."""
