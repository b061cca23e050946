"""Scores of point and quantile forecasts. A score that would divide by zero is NaN, shown as "undefined".

Errors are forecast minus observed. Shares and skills are in percent.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wind.core.state import Array
from wind.decompose.fitness import ncc

COMMON_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
"""The levels of ``pinball7``, which stays comparable between runs that forecast different sets of quantiles."""
MAPE_FLOOR = 0.1
"""``mape_floored`` divides by no less than this share of the mean observation."""


def ratio(numerator: float, denominator: float) -> float:
    """The quotient, or NaN if the denominator is zero or not finite."""
    return float(numerator / denominator) if denominator and math.isfinite(denominator) else math.nan


def improvement(score: float, reference: float) -> float:
    """100 (1 - score / reference), in percent: the improvement rate of a loss, or its skill."""
    return 100 * (1 - ratio(score, reference))


def r2_improvement(r2: float, reference: float) -> float:
    """100 (R² - R²_reference) / R², in percent, as Mai et al. (2025) define it. NaN unless R² is positive."""
    return 100 * (r2 - reference) / r2 if r2 > 0 else math.nan


def mean(values: Array) -> float:
    """The mean, or NaN of no values."""
    return ratio(values.sum(), values.size)


def floored_percentage(observed: Array, error: Array) -> Array:
    """100 |e| / max(y, 0.1 mean(y)), in percent, for each error e and observation y."""
    floor = MAPE_FLOOR * mean(observed[np.isfinite(observed)])
    return 100 * np.abs(error) / np.maximum(observed, floor if floor > 0 else np.nan)


def point_scores(observed: Array, point: Array, capacity: Array) -> dict[str, float]:
    """Every score of a point forecast. ``capacity`` is infinite where there is none."""
    error = point - observed
    centre = mean(observed)
    absolute = np.abs(error)
    mse = mean(error**2)
    mean_square = mean(observed**2)
    constant = not observed.size or observed.min() == observed.max()
    nmse = math.nan if constant else ratio(mse, mean((observed - centre) ** 2))
    potential_error = np.abs(point - centre) + np.abs(observed - centre)
    of_capacity = 100 * absolute / np.where(np.isfinite(capacity), capacity, np.nan)
    signal_to_noise = ratio(mean_square, mse)
    return {
        "mae": mean(absolute),
        "mse": mse,
        "rmse": math.sqrt(mse),
        "mape": 100 * mean(absolute / observed) if observed.all() else math.nan,
        "mape_floored": mean(floored_percentage(observed, error)),
        "r2": 1 - nmse,
        "nmse": nmse,
        "theil_u1": ratio(math.sqrt(mse), math.sqrt(mean_square) + math.sqrt(mean(point**2))),
        "agreement": 1 - ratio(mse, mean(potential_error**2)),
        "agreement_absolute": 1 - ratio(mean(absolute), mean(potential_error)),
        "bias": mean(error),
        "max_error": float(absolute.max()) if absolute.size else math.nan,
        "nmae": mean(of_capacity),
        "nrmse": math.sqrt(mean(of_capacity**2)),
        "ncc": math.nan if constant else ncc(observed, point),
        "snr": 10 * math.log10(signal_to_noise) if signal_to_noise > 0 else math.nan,
    }


def interval_scores(observed: Array, low: Array, high: Array, coverage: float) -> dict[str, float]:
    """The scores of a central interval that should hold ``coverage`` percent of the observations.

    With a = 1 - coverage / 100, the interval score is (high - low) + (2 / a) (distance of y outside the interval),
    in the target's unit (Gneiting and Raftery 2007, equation 43). AIS is 2a times that.
    """
    alpha = 1 - coverage / 100
    width = mean(high - low)
    outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    winkler = width + 2 / alpha * mean(outside)
    return {
        "picp": 100 * mean(outside == 0),
        "width": width,
        "pinaw": 100 * ratio(width, np.ptp(observed) if observed.size else 0),
        "interval_score": winkler,
        "ais": 2 * alpha * winkler,
    }


def central_intervals(levels: Sequence[float]) -> dict[float, tuple[int, int]]:
    """For each central interval that ``levels`` form, its coverage in percent and the positions of its ends."""
    position = {round(level, 6): index for index, level in enumerate(levels)}
    return {
        round(100 * (1 - 2 * level), 4): (index, position[round(1 - level, 6)])
        for level, index in reversed(position.items())
        if level < 0.5 and round(1 - level, 6) in position
    }


def main_interval(levels: Sequence[float]) -> tuple[float, int, int] | None:
    """The central interval that is nearest to 90%: its coverage and the positions of its ends."""
    intervals = central_intervals(levels)
    coverage = min(sorted(intervals), key=lambda found: abs(found - 90), default=None)
    return None if coverage is None else (coverage, *intervals[coverage])


def quantile_losses(observed: Array, quantiles: Array, levels: Sequence[float]) -> dict[str, Array]:
    """Each forecast's mean pinball loss and CRPS; the last axis of ``quantiles`` follows ``levels``.

    The pinball loss of the quantile q at level p is max(p (y - q), (p - 1) (y - q)), in the target's unit (Koenker
    and Bassett 1978). CRPS is twice its integral over all levels. Each quantile stands for the levels that are
    nearer to it than to any other, so uneven levels do not bias it to the tails. Without levels all are NaN.
    """
    if not len(levels):
        return dict.fromkeys(("pinball", "pinball7", "crps"), np.full(observed.shape, np.nan))
    midpoints = [(lower + upper) / 2 for lower, upper in pairwise(levels)]
    widths = np.diff([0, *midpoints, 1])
    pinball = np.zeros(observed.shape)
    common = np.zeros(observed.shape)
    crps = np.zeros(observed.shape)
    for index, level in enumerate(levels):
        miss = observed - quantiles[..., index]
        loss = np.maximum(level * miss, (level - 1) * miss)
        pinball += loss / len(levels)
        crps += 2 * widths[index] * loss
        if level in COMMON_LEVELS:
            common += loss / len(COMMON_LEVELS)
    if not set(COMMON_LEVELS) <= set(levels):
        common[:] = np.nan
    return {"pinball": pinball, "pinball7": common, "crps": crps}
