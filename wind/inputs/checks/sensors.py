"""Measurements that no longer fit what a model was trained on. Each verdict uses its own step and earlier ones."""

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, HUMIDITY, PRESSURE, TEMPERATURE
from wind.core.state import Array
from wind.inputs.checks.downtime import FLAT_SHARE
from wind.inputs.curves import invert_curve, read_curve, top_of
from wind.inputs.trailing import LONGEST_WINDOW, LatestSamples, previous, steps_in

# All thresholds in this file were chosen by hand. `benchmarks/live.py checks` counts their false alerts on real sites.
SEASONAL_MARGINS = {TEMPERATURE: 25.0, PRESSURE: 60.0, HUMIDITY: 35.0, DENSITY: 0.2}
"""How far another season may take a quantity beyond its range in training, in the column's own unit."""

TOO_SLOW = 0.62
TOO_FAST = 1.7
"""Measured wind over the wind that the power implies. Knots that are read as m/s give 1.94."""
LOWEST_TELLING_SHARE = 0.04
HIGHEST_TELLING_SHARE = 0.8
"""Power implies a wind speed only on the slope of its curve: from this share of rated power, to this one of its top."""
LOWEST_IMPLIED_MS = 1.0

VERDICT_SAMPLES = pd.Timedelta(hours=2)
VERDICT_SAMPLE_STEPS = 4
CONTRADICTING_SHARE = 0.8
"""The anemometer fails when this share of its latest samples contradicts the power: two hours, and four at least."""

DERATING_SAMPLES = pd.Timedelta(hours=24)
"""So many samples of too little power decide between a derating and an anemometer that reads too much."""
PREDICTED_AHEAD = pd.Timedelta(hours=2)
"""Over this time the wind changes enough for the two to predict different powers."""
LOWEST_SAMPLE_SHARE = 0.003
LARGEST_STEP_ERROR = 0.7
DERATING_STEP_ERROR = 0.25
SET_POINT_STEP_ERROR = 0.12
"""As logarithms of a ratio of powers: the most that one step's error counts, and the largest mean error that a derating
and a set point have."""


def outside_usual_range(column: str, values: Array, usual_range: list[float]) -> Array:
    """Where a value is further from its range in training than another season can take it."""
    lowest, highest = usual_range
    margin = SEASONAL_MARGINS[column]
    return np.asarray((values < lowest - margin) | (values > highest + margin))


def lookback_steps(step: pd.Timedelta) -> int:
    """How many earlier steps a verdict on the anemometer can depend on. It stands for so long through a calm."""
    return max(steps_in(LONGEST_WINDOW, step) // 2, 2 * VERDICT_SAMPLE_STEPS)


def _speed_ratio(speed: Array, power: Array, curve: Array) -> Array:
    """The measured wind over the wind that the power implies."""
    return np.asarray(speed / np.maximum(invert_curve(curve, power), LOWEST_IMPLIED_MS))


def _step_error(power: Array, predicted: Array) -> Array:
    ratio = np.maximum(power, LOWEST_SAMPLE_SHARE) / np.maximum(predicted, LOWEST_SAMPLE_SHARE)
    return np.asarray(np.minimum(np.abs(np.log(ratio)), LARGEST_STEP_ERROR))


def _derating_explains(speed: Array, power: Array, speed_ratio: Array, curve: Array, step: pd.Timedelta) -> Array:
    """Whether too little power for the measured wind comes from a derating, and not from the anemometer.

    A derating scales the power, so the site levels off in a strong wind. A wrong unit scales the wind, so the site goes
    on climbing its curve. Each explanation predicts a step's power from its wind, with the scale of two hours
    before. The one that has done better lately is taken. Power that has hardly moved at all is at a set point.
    """
    lag = steps_in(PREDICTED_AHEAD, step)
    expected = read_curve(curve, speed)
    power_ratio = power / np.maximum(expected, LOWEST_SAMPLE_SHARE)
    error_if_derated = _step_error(power, expected * previous(power_ratio, lag))
    true_speed = speed / np.maximum(previous(speed_ratio, lag), TOO_SLOW)
    error_if_wrong_unit = _step_error(power, read_curve(curve, true_speed))

    is_short = (speed_ratio > TOO_FAST) & (power > LOWEST_SAMPLE_SHARE)
    is_sample = is_short & (previous(power, lag) > LOWEST_SAMPLE_SHARE) & np.isfinite(previous(speed, lag))
    samples = LatestSamples(is_sample, steps_in(DERATING_SAMPLES, step), lookback_steps(step) - lag)
    total_if_derated = samples.sum(error_if_derated)
    fits_better = total_if_derated < samples.sum(error_if_wrong_unit)
    fits_well = total_if_derated < DERATING_STEP_ERROR * samples.count
    is_held = samples.sum(_step_error(power, previous(power, lag))) < SET_POINT_STEP_ERROR * samples.count
    return np.asarray((fits_better & fits_well) | is_held)


def failed_anemometer(speed: Array, power: Array, available_power: Array, curve: Array, step: pd.Timedelta) -> Array:
    """Where the wind speed contradicts the power, as a dead or iced anemometer's does, or one in another unit.

    ``power`` is as measured. No outage explains more of it than the wind allows. ``available_power`` is corrected for
    declared outages, and NaN where they leave nothing to compare. Less of it than the wind allows is held against the
    anemometer, unless an undeclared derating explains that better.
    """
    has_speed = np.isfinite(speed)
    too_slow = (power > LOWEST_TELLING_SHARE) & (_speed_ratio(speed, power, curve) < TOO_SLOW)
    speed_ratio = _speed_ratio(speed, available_power, curve)
    on_slope = (available_power > LOWEST_TELLING_SHARE) & (available_power < HIGHEST_TELLING_SHARE * top_of(curve))
    is_steady = np.abs(available_power - previous(available_power)) <= FLAT_SHARE / 2
    is_telling = too_slow | (has_speed & on_slope & ~is_steady)

    count = max(VERDICT_SAMPLE_STEPS, steps_in(VERDICT_SAMPLES, step))
    samples = LatestSamples(is_telling, count, lookback_steps(step) - 1)
    slow_samples = samples.sum(too_slow)
    contradicting = slow_samples + samples.sum(speed_ratio > TOO_FAST)
    has_failed = contradicting >= CONTRADICTING_SHARE * count
    if has_failed.any():
        is_derated = _derating_explains(speed, available_power, speed_ratio, curve, step)
        has_failed = np.where(is_derated, slow_samples >= CONTRADICTING_SHARE * count, has_failed)
    return np.asarray(has_speed & (too_slow | has_failed))
