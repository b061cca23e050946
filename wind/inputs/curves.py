"""A rising curve through noisy points: power against measured wind, or the target against forecast wind."""

import numpy as np

from wind.core.state import Array

# All three were chosen by hand.
MOST_BINS = 40
MIN_POINTS = 100
MIN_POINTS_PER_BIN = 25

GENERIC_CURVE = np.array(
    [
        [0, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5, 10.5, 11.5, 12.5, 14],
        [0, 0, 0.015, 0.055, 0.125, 0.22, 0.35, 0.5, 0.66, 0.81, 0.92, 0.98, 1],
    ]
)
"""Wind in m/s at the hub, and the share of rated power, for a turbine of which nothing is known. Chosen by hand."""


def fit_curve(speed: Array, response: Array) -> Array | None:
    """(2, bins): medians in bins of speed, which stops and curtailment hardly move. None with too few points."""
    known = np.isfinite(speed) & np.isfinite(response)
    if known.sum() < MIN_POINTS:
        return None
    order = np.argsort(speed[known], kind="stable")
    points = np.column_stack([speed[known], response[known]])[order]
    bins = np.array_split(points, min(MOST_BINS, len(points) // MIN_POINTS_PER_BIN))
    speeds, responses = np.array([np.median(in_bin, axis=0) for in_bin in bins]).T
    return np.array([speeds, np.maximum.accumulate(responses)])


def read_curve(curve: Array, speed: Array) -> Array:
    speeds, responses = curve
    return np.interp(speed, speeds, responses)


def invert_curve(curve: Array, response: Array | float) -> Array:
    """The speed that gives each response. Where the curve is flat at its foot, the speed at which it starts to rise."""
    speeds, responses = curve
    rising = np.append(np.diff(responses) > 0, True)
    return np.asarray(np.interp(response, responses[rising], speeds[rising]))


def top_of(curve: Array) -> float:
    """The response in the strongest wind."""
    return float(curve[1, -1])
