"""Measurements that no longer fit what a model was trained on. Each verdict uses its own step and earlier ones."""

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.state import Array
from wind.inputs.checks.downtime import FLAT_SHARE
from wind.inputs.curves import invert_curve
from wind.inputs.profile import InputProfile
from wind.inputs.trailing import MEMORY, held, steps_in, trailing_sum

MARGINS = {TEMPERATURE: 25.0, PRESSURE: 60.0, HUMIDITY: 35.0, DENSITY: 0.2}
"""How far another season may take a quantity beyond its range in training."""
TOO_SLOW, TOO_FAST = 0.62, 1.7
"""Measured wind over the wind that the power implies. Knots read as m/s give 1.94, and a derating to a quarter 1.6."""


def unfit_anemometer(speed: Array, power: Array, curve: Array, step: pd.Timedelta) -> Array:
    """Where the wind speed contradicts the power, as a dead or iced anemometer's does, or one in another unit.

    Only a running turbine tells the wind, so the last verdict stands through a calm.
    """
    ratio = speed / np.maximum(invert_curve(curve, power), 1)
    running = (power > 0.04) & np.isfinite(speed)
    steady = np.abs(np.diff(power, prepend=np.nan)) <= FLAT_SHARE / 2
    slow = running & (ratio < TOO_SLOW)
    telling = slow | running & ~steady & (power < 0.8 * curve[1, -1])
    width, verdicts = max(4, steps_in("2h", step)), np.full(len(speed), np.nan)
    verdicts[telling] = trailing_sum((slow | (ratio > TOO_FAST))[telling], width) >= 0.8 * width
    return np.isfinite(speed) & (slow | (held(verdicts, steps_in(MEMORY, step) // 2) == 1))


def unfit_sensors(values: dict[str, Array], rules: InputProfile, step: pd.Timedelta) -> dict[str, Array]:
    """By column: where a value is further from its usual range than weather can take it, or contradicts the power."""
    unfit = {
        column: (values[column] < low - MARGINS[column]) | (values[column] > high + MARGINS[column])
        for column, (low, high) in rules.ranges.items()
        if column in MARGINS and column in values
    }
    if (measured := rules.measured_curve) and SPEED in values and POWER in values:
        unfit[SPEED] = unfit_anemometer(values[SPEED], values[POWER], measured["curve"], step)
    return unfit
