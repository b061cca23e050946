"""Rules that flag a measurement. Each looks only at its own row and earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, DIRECTION, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.outliers import fit_bands, outside_bands
from wind.inputs.curves import GENERIC_CURVE, read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.trailing import since, steps_in, trailing_sum

LIMITS = {
    SPEED: (0.0, 75.0),
    DIRECTION: (-180.0, 360.0),
    TEMPERATURE: (-60.0, 60.0),
    PRESSURE: (500.0, 1100.0),
    HUMIDITY: (0.0, 105.0),
    DENSITY: (0.6, 1.7),
}
POWER_LIMITS = (-0.2, 1.5)
"""As shares of capacity. An idle turbine draws a little, and a gust overshoots."""

FROZEN_STEPS = 6
FROZEN_HOURS = {POWER: 1, SPEED: 1, DIRECTION: 6, TEMPERATURE: 24}
CALM_MS = 1.0
IDLE_SHARE, RATED_SHARE = 0.01, 0.95
GOOD_WIND_MS = (5.5, 22.0)


@dataclass(frozen=True)
class Flags:
    """What the rules found. The first two are by measurement; the others are about power."""

    impossible: dict[str, Array]
    frozen: dict[str, Array]
    stop: Array
    outlier: Array


def basic_profile(site: Site, *, outliers: bool) -> InputProfile:
    """What the rules learn from earlier data: a stand-in for an unstated capacity, and the normal power curve."""
    frame = site.measurements
    peak = frame[POWER][np.isinf(site.capacity(frame.index))].quantile(0.999) if POWER in frame else np.nan
    rules = InputProfile(peak_kw=float(peak) if peak > 0 else 1.0)
    if outliers and POWER in frame and SPEED in frame:
        speed = frame[SPEED].where(frame[SPEED].between(*LIMITS[SPEED]) & ~site.excluded(frame.index))
        share = frame[POWER].to_numpy() / rated_power(site, frame.index, rules)
        return InputProfile(rules.peak_kw, fit_bands(speed.to_numpy(), share))
    return rules


def rated_power(site: Site, times: pd.DatetimeIndex, rules: InputProfile) -> Array:
    """The kW that count as full power at each time. A capacity of 0 is an outage, and leaves them as they were."""
    capacity = site.nameplate(times)
    return np.where(np.isfinite(capacity), capacity, rules.peak_kw)


def _repeats(values: Array) -> Array:
    """How many samples in a row, up to and including each one, hold its value."""
    return since(np.append(True, values[1:] != values[:-1])[: len(values)], len(values)) + 1


def _at_set_point(share: Array, speed: Array, site: Site) -> Array:
    """Whether power that repeats itself is being held there, as opposed to a stuck meter.

    It is if that was declared, or if the wind goes on changing and could have given it throughout. Without an
    anemometer, it is for up to three days if the power had not been higher in the day before.
    """
    repeats, times = _repeats(share), site.measurements.index
    impossible = trailing_sum(share > read_curve(GENERIC_CURVE, speed + 3) + 0.05, repeats) > 0
    windy = (_repeats(speed) <= FROZEN_STEPS) & ~impossible
    highest = pd.Series(share).rolling(steps_in("1D", site.step), min_periods=1).max().to_numpy()
    onset = np.arange(len(share)) - repeats + 1
    ceiling = (share >= highest[onset]) & (onset > 0) & (repeats <= steps_in("3D", site.step))
    return np.where(np.isfinite(speed), windy, ceiling) | np.isfinite(site.available(times, times).lowest_limit_kw())


def flag(site: Site, rules: InputProfile) -> Flags:
    """Apply every rule to the site's measurements."""
    frame = site.measurements
    absent = np.full(len(frame), np.nan)
    share = np.asarray(frame.get(POWER, absent)) / rated_power(site, frame.index, rules)
    speed = np.asarray(frame.get(SPEED, absent))
    capacity = site.nameplate(frame.index)
    limits = {**LIMITS, POWER: (POWER_LIMITS[0] * capacity, POWER_LIMITS[1] * capacity)}
    # Calm, idle and rated power last for hours without any fault.
    steady = {SPEED: (speed < CALM_MS) & ~(share > 0.05), POWER: (share <= IDLE_SHARE) | (share >= RATED_SHARE)}
    steady[POWER] |= _at_set_point(share, speed, site)

    impossible, frozen = ({column: np.zeros(len(frame), bool) for column in frame} for _ in range(2))
    for column in frame:
        values, (low, high) = frame[column].to_numpy(), limits[column]
        impossible[column] = (values < low) | (values > high)
        if column in FROZEN_HOURS:
            longest = max(FROZEN_STEPS, pd.Timedelta(hours=FROZEN_HOURS[column]) // site.step)
            frozen[column] = (_repeats(values) > longest) & ~steady.get(column, np.False_)

    stop = (share <= IDLE_SHARE) & (speed >= GOOD_WIND_MS[0]) & (speed <= GOOD_WIND_MS[1])
    return Flags(impossible, frozen, stop, outside_bands(speed, share, rules.bands) & ~stop)
