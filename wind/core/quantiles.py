"""A forecast's quantiles as a line through normal scores, which can be read at any level."""

from collections.abc import Sequence
from math import erf
from statistics import NormalDist

import numpy as np

from wind.core.state import Array

KNOTS = (0.01, 0.05, 0.1, 0.25, 0.375, 0.5, 0.625, 0.75, 0.9, 0.95, 0.99)
"""The levels that quantile heads learn. Other levels are read between them, so 99 cost no more than 3."""


def pinball(outcomes: Array, quantiles: Array, levels: tuple[float, ...]) -> float:
    """The mean pinball loss over the outcomes that are known."""
    errors = outcomes[..., None] - quantiles
    return float(np.nanmean(errors * (np.asarray(levels) - (errors < 0))))


def normal_scores(levels: Sequence[float]) -> Array:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def normal_cdf(scores: Array) -> Array:
    """The inverse of ``normal_scores``. SciPy's would add a third of a second to each command's start."""
    return np.asarray((1 + np.vectorize(erf, otypes=[float])(scores / 2**0.5)) / 2)


def read(quantiles: Array, known: Array, wanted: Array) -> Array:
    """Quantiles (..., known scores) at other scores, (scores,) or (..., scores); straight beyond the ends."""
    wanted = np.broadcast_to(wanted, (*quantiles.shape[:-1], wanted.shape[-1]))
    below = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    low, high = (np.take_along_axis(quantiles, index, -1) for index in (below, below + 1))
    return low + (high - low) * ((wanted - known[below]) / (known[below + 1] - known[below]))


def locate(quantiles: Array, known: Array, values: Array) -> Array:
    """The inverse of ``read``: the score at which each forecast reaches its value."""
    below = np.clip((quantiles < values[..., None]).sum(axis=-1) - 1, 0, len(known) - 2)
    low, high = (np.take_along_axis(quantiles, index[..., None], -1)[..., 0] for index in (below, below + 1))
    return known[below] + (known[below + 1] - known[below]) * (values - low) / np.maximum(high - low, 1e-12)
