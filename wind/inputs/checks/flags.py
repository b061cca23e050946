"""Impossible and stuck measurements, and power that is off its curve. Each rule reads its own row and earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, DIRECTION, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.outliers import fit_bands, outside_bands
from wind.inputs.curves import GENERIC_CURVE, read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.trailing import previous, since, steps_in, trailing_max, trailing_sum

# All thresholds in this file were chosen by hand. A "share" is one of rated power.
LIMITS = {
    SPEED: (0.0, 75.0),
    DIRECTION: (-180.0, 360.0),
    TEMPERATURE: (-60.0, 60.0),
    PRESSURE: (500.0, 1100.0),
    HUMIDITY: (0.0, 105.0),
    DENSITY: (0.6, 1.7),
}
"""The lowest and highest possible value, in each column's own unit."""
LOWEST_POWER_SHARE = -0.2
"""An idle turbine draws a little."""
HIGHEST_POWER_SHARE = 1.5
"""A gust overshoots."""
PEAK_QUANTILE = 0.999
"""This quantile of the power stands in for an unstated capacity."""

STUCK_AFTER = {
    POWER: pd.Timedelta(hours=1),
    SPEED: pd.Timedelta(hours=1),
    DIRECTION: pd.Timedelta(hours=6),
    TEMPERATURE: pd.Timedelta(hours=24),
}
STUCK_AFTER_STEPS = 6
"""A value is stuck once it has repeated itself for longer than both its column's time and this many steps."""
CALM_MS = 1.0
IDLE_SHARE = 0.01
PRODUCING_SHARE = 0.05
RATED_SHARE = 0.95

SET_POINT_SPARE_WIND_MS = 3.0
"""How much more wind than is measured a site may have, compared with the generic power curve."""
SET_POINT_WINDOW = pd.Timedelta(days=3)
BEFORE_SET_POINT = pd.Timedelta(days=1)

LOWEST_GOOD_WIND_MS = 5.5
HIGHEST_GOOD_WIND_MS = 22.0
"""Between these two, any turbine that is available produces."""


@dataclass(frozen=True)
class Flags:
    """What the rules found. The first two are by column; the others are about power."""

    impossible: dict[str, Array]
    stuck: dict[str, Array]
    stop: Array
    outlier: Array


def basic_profile(site: Site, *, outliers: bool) -> InputProfile:
    """What the rules learn from earlier data: a stand-in for an unstated capacity, and the normal power curve."""
    frame = site.measurements
    if POWER not in frame:
        return InputProfile.blank()
    peak_kw = frame[POWER][np.isinf(site.capacity(frame.index))].quantile(PEAK_QUANTILE)
    profile = InputProfile(peak_kw=float(peak_kw)) if peak_kw > 0 else InputProfile.blank()
    if not outliers or SPEED not in frame:
        return profile
    speed = frame[SPEED].where(frame[SPEED].between(*LIMITS[SPEED]) & ~site.excluded(frame.index))
    share = frame[POWER].to_numpy() / rated_power(site, frame.index, profile)
    return InputProfile(profile.peak_kw, fit_bands(speed.to_numpy(), share))


def rated_power(site: Site, times: pd.DatetimeIndex, profile: InputProfile) -> Array:
    """The kW that count as full power at each time. A capacity of 0 is an outage, and leaves them as they were."""
    return _or_peak(site.nameplate(times), profile)


def _or_peak(capacity_kw: Array, profile: InputProfile) -> Array:
    return np.where(np.isfinite(capacity_kw), capacity_kw, profile.peak_kw)


def _longest_repeat(column: str, step: pd.Timedelta) -> int:
    return max(STUCK_AFTER_STEPS, STUCK_AFTER[column] // step)


def lookback_steps(step: pd.Timedelta) -> int:
    """How many earlier steps a flag can depend on."""
    set_point = steps_in(SET_POINT_WINDOW, step) + steps_in(BEFORE_SET_POINT, step)
    return max(set_point, _longest_repeat(TEMPERATURE, step)) + STUCK_AFTER_STEPS


def _repeats(values: Array) -> Array:
    """How many samples in a row, up to and including each one, hold its value."""
    return since(values != previous(values), len(values)) + 1


def _at_set_point(share: Array, speed: Array, site: Site) -> Array:
    """Whether power that repeats itself is being held there, as opposed to a stuck meter.

    It is if that was declared, or if the wind goes on changing and could have given it for the last three days. Without
    an anemometer, it is for up to three days if the power had not been higher in the day before.
    """
    times = site.measurements.index
    is_declared = np.isfinite(site.available(times, times).lowest_limit_kw(site.nameplate(times)))
    repeats = _repeats(share)
    window = steps_in(SET_POINT_WINDOW, site.step)

    beyond_the_wind = share > read_curve(GENERIC_CURVE, speed + SET_POINT_SPARE_WIND_MS) + PRODUCING_SHARE
    wind_sufficed = trailing_sum(beyond_the_wind, np.minimum(repeats, window)) == 0
    wind_changes = _repeats(speed) <= STUCK_AFTER_STEPS

    onset = np.arange(len(share)) - repeats + 1
    highest_before = previous(trailing_max(share, max(steps_in(BEFORE_SET_POINT, site.step) - 1, 1)))
    is_ceiling = (share >= highest_before[onset]) & (repeats <= window)
    return is_declared | np.where(np.isfinite(speed), wind_sufficed & wind_changes, is_ceiling)


def _may_repeat(column: str, share: Array, speed: Array, site: Site) -> Array:
    """Calm, idling, rated power and a set point all last for hours without any fault."""
    if column == SPEED:
        return np.asarray((speed < CALM_MS) & ~(share > PRODUCING_SHARE))
    if column == POWER:
        return np.asarray((share <= IDLE_SHARE) | (share >= RATED_SHARE) | _at_set_point(share, speed, site))
    return np.zeros(len(share), bool)


def _stuck(column: str, values: Array, share: Array, speed: Array, site: Site) -> Array:
    if column not in STUCK_AFTER:
        return np.zeros(len(values), bool)
    repeats_too_long = _repeats(values) > _longest_repeat(column, site.step)
    if not repeats_too_long.any():
        return repeats_too_long
    return np.asarray(repeats_too_long & ~_may_repeat(column, share, speed, site))


def flag(site: Site, profile: InputProfile) -> Flags:
    """Apply every rule to the site's measurements."""
    times = site.measurements.index
    columns = {str(name): values.to_numpy() for name, values in site.measurements.items()}
    absent = np.full(len(times), np.nan)
    capacity = site.nameplate(times)
    share = columns.get(POWER, absent) / _or_peak(capacity, profile)
    speed = columns.get(SPEED, absent)
    limits = {**LIMITS, POWER: (LOWEST_POWER_SHARE * capacity, HIGHEST_POWER_SHARE * capacity)}

    impossible = {}
    stuck = {}
    for column, values in columns.items():
        lowest, highest = limits[column]
        impossible[column] = (values < lowest) | (values > highest)
        stuck[column] = _stuck(column, values, share, speed, site)

    stop = (share <= IDLE_SHARE) & (speed >= LOWEST_GOOD_WIND_MS) & (speed <= HIGHEST_GOOD_WIND_MS)
    outlier = outside_bands(speed, share, profile.bands) & ~stop
    return Flags(impossible, stuck, stop, outlier)
