"""A rising curve through noisy points: power against measured wind, or the target against forecast wind."""

import numpy as np

from wind.core.state import Array

KNOTS = 40
MIN_POINTS = 100


def fit_curve(speed: Array, response: Array) -> Array | None:
    """(2, knots): medians in bins of speed, which stops and curtailment hardly move. None with too few points."""
    known = np.isfinite(speed) & np.isfinite(response)
    if known.sum() < MIN_POINTS:
        return None
    order = np.argsort(speed[known], kind="stable")
    bins = np.array_split(np.column_stack([speed[known], response[known]])[order], min(KNOTS, len(order) // 25))
    speeds, responses = np.array([np.median(points, axis=0) for points in bins]).T
    return np.array([speeds, np.maximum.accumulate(responses)])


def read_curve(curve: Array, speed: Array) -> Array:
    return np.interp(speed, curve[0], curve[1])
