"""A rising curve through noisy points: power against measured wind, or the target against forecast wind."""

import numpy as np

from wind.core.state import Array

KNOTS = 40
MIN_POINTS = 100
GENERIC_CURVE = np.array(
    [
        [0, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5, 10.5, 11.5, 12.5, 14],
        [0, 0, 0.015, 0.055, 0.125, 0.22, 0.35, 0.5, 0.66, 0.81, 0.92, 0.98, 1],
    ]
)
"""Share of rated power against m/s at the hub, for a turbine of which nothing is known."""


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


def invert_curve(curve: Array, response: Array | float) -> Array:
    """The speed that gives each response. Where the curve is flat at its foot, the speed at which it starts to rise."""
    rising = np.append(np.diff(curve[1]) > 0, True)
    return np.asarray(np.interp(response, curve[1, rising], curve[0, rising]))
