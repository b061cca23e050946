"""Fuzzy information granules of trailing windows, and the fuzzy rough clustering that they start (FIC-MG)."""

import numpy as np

from wind.core.state import Array

# Geng et al. leave these open, so they were chosen by hand.
CORE = 0.7
"""Membership from which a sample belongs to a cluster's core."""
FRINGE = 0.3
"""Membership from which a sample belongs to a cluster's fringe, unless it is in the core."""
FRINGE_WEIGHT = 0.3
ROUNDS = 8
"""How often the centres are moved."""
BLOCK = 256
"""The windows that are clustered at once, which bounds the memory."""


def granulate(windows: Array) -> Array:
    """(windows, 3): the triangular granule of each window, as its low, mean and high."""
    windows = np.ascontiguousarray(windows, dtype=np.float64)
    low = windows.min(axis=1)
    high = windows.max(axis=1)
    return np.stack([low, np.clip(windows.mean(axis=1), low, high), high], axis=1)


def fic_mg(windows: Array) -> Array:
    """(windows, 3): the rising centres of a fuzzy rough C-means on each window's values, started at its granule."""
    centres = np.empty((len(windows), 3))
    for first in range(0, len(windows), BLOCK):
        block = np.ascontiguousarray(windows[first : first + BLOCK], dtype=np.float64)
        granules = granulate(block)
        low = granules[:, :1]
        span = granules[:, 2:] - granules[:, :1]
        unit = np.where(span > 0, span, 1.0)
        values = (block - low) / unit
        found = ((granules - low) / unit).T
        for _ in range(ROUNDS):
            found = _move_centres(values, found)
        centres[first : first + BLOCK] = low + span * np.sort(found.T, axis=1)
    return centres


def consecutive_centres(series: Array, width: int) -> Array:
    """(steps, 3): the series is cut into windows, and each step takes the centres of the one that it lies in.

    So a step sees up to ``width - 1`` later ones. Only the study of leakage wants this.
    """
    padded = np.pad(series, (0, -len(series) % width), mode="edge")
    return fic_mg(padded.reshape(-1, width)).repeat(width, axis=0)[: len(series)]


def _move_centres(values: Array, centres: Array) -> Array:
    """One update of (3, windows) centres: a weighted mean of the means of each one's core and fringe.

    A value's membership of centre k is d_k^-2 / sum(d_j^-2), for its distances d. The centre moves to 0.7 times the
    mean of its core plus 0.3 times that of its fringe, in the unit of ``values`` (after Geng et al.).
    """
    closeness = 1 / ((values - centres[:, :, None]) ** 2 + 1e-24)
    total = closeness[0] + closeness[1] + closeness[2]
    core = closeness >= CORE * total
    fringe = (closeness >= FRINGE * total) ^ core
    moved = np.zeros(centres.shape)
    weights = np.zeros(centres.shape)
    for members, weight in ((core, 1 - FRINGE_WEIGHT), (fringe, FRINGE_WEIGHT)):
        count = members.sum(axis=2)
        moved += weight * (members * values).sum(axis=2) / np.maximum(count, 1)
        weights += weight * (count > 0)
    return np.divide(moved, weights, out=centres.copy(), where=weights > 0)
