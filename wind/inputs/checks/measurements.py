"""The checks of a site's measurements that need no weather."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from wind.core.periods import nanoseconds
from wind.core.schema import POWER, SPEED, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks import downtime, flags, sensors
from wind.inputs.checks.available_power import AvailablePower, DeclaredPower, expected_power
from wind.inputs.checks.downtime import FLAT_SHARE, DowntimeKind, ExpectedPower
from wind.inputs.checks.flags import HIGHEST_POWER_SHARE, IDLE_SHARE, PRODUCING_SHARE, flag, rated_power
from wind.inputs.checks.runs import MeasuredOutput
from wind.inputs.checks.sensors import SEASONAL_MARGINS, failed_anemometer, outside_usual_range
from wind.inputs.curves import GENERIC_CURVE, read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.trailing import previous, steps_in, trailing_max, trailing_sum

LONGEST_LULL = pd.Timedelta(hours=12)
"""A site that has idled for longer may be stopped, so it no longer counts as running. Chosen by hand."""


class Rejection(IntEnum):
    """Why a measurement failed quality control."""

    NONE = 0
    STUCK = 1
    INCONSISTENT = 2
    IMPOSSIBLE = 3


@dataclass(frozen=True)
class CheckedMeasurements:
    """Every array has a value for each of the site's times. Power is a share of rated power."""

    site: Site
    profile: InputProfile
    possible: dict[str, Array]
    """By column, the measurements but for impossible ones."""
    valid: dict[str, Array]
    """By column, those that passed every check."""
    rejections: dict[str, Array]
    off_curve: Array
    declared_power: DeclaredPower
    expected_power: ExpectedPower
    """What the wind at the anemometer allows."""

    @cached_property
    def available_power(self) -> AvailablePower:
        """With the undeclared downtime that the anemometer shows."""
        return AvailablePower.of(self.declared_power, self.expected_power, self.profile, self.site.step)

    def column(self, name: str) -> Array:
        """One of ``valid``; all NaN if the site lacks it."""
        return self.valid[name] if name in self.valid else np.full(len(self.off_curve), np.nan)

    def output(self, target: str, profile: InputProfile) -> MeasuredOutput:
        """What to judge the weather against: the power, or for a site without any, that of a generic turbine."""
        times = self.site.measurements.index
        step = self.site.step
        if profile.measured_curve:
            # A derated site still follows the wind, and the check of the weather's unit allows for derating.
            kind = self.available_power.downtime.kind
            follows_wind = (kind == DowntimeKind.NONE) | (kind == DowntimeKind.DERATED)
            power = np.where(follows_wind, self.declared_power.unrestricted, np.nan)
        elif TARGET_COLUMNS[target] == POWER:
            power = self.declared_power.unrestricted
        else:
            power = read_curve(GENERIC_CURVE, self.column(SPEED))
        power = np.where(self.site.excluded(times), np.nan, np.minimum(power, HIGHEST_POWER_SHARE))

        lull_steps = steps_in(LONGEST_LULL, step)
        is_steady = np.abs(power - previous(power)) <= FLAT_SHARE
        is_highest = power >= trailing_max(power, lull_steps + 1) - FLAT_SHARE
        return MeasuredOutput(
            times=nanoseconds(times),
            power=power,
            at_ceiling=is_steady & is_highest & (power > PRODUCING_SHARE),
            long_idle=trailing_sum(power > IDLE_SHARE, lull_steps + 1) == 0,
            delay=self.site.measurement_delay,
            horizon=None if profile.horizon_hours is None else pd.Timedelta(hours=profile.horizon_hours),
        )


def validity_lookback_steps(step: pd.Timedelta) -> int:
    """How many earlier steps it can depend on whether a measurement is valid."""
    return flags.lookback_steps(step) + sensors.lookback_steps(step)


def output_lookback_steps(step: pd.Timedelta) -> int:
    """The same for the ``output``."""
    downtime_steps = downtime.lookback_steps(step, downtime.WITH_ANEMOMETER)
    return validity_lookback_steps(step) + downtime_steps + steps_in(LONGEST_LULL, step)


def check_measurements(site: Site, profile: InputProfile, known_at: pd.DatetimeIndex) -> CheckedMeasurements:
    """``known_at`` says for each of the site's times by when an outage must have been declared, to count then."""
    times = site.measurements.index
    rated_kw = rated_power(site, times, profile)
    absent = np.full(len(times), np.nan)

    # 1. Impossible and stuck values.
    found = flag(site, profile)
    possible = {}
    valid = {}
    rejections = {}
    for column, is_impossible in found.impossible.items():
        values = np.where(is_impossible, np.nan, site.measurements[column].to_numpy())
        if column == POWER:
            values = np.clip(values, 0, site.nameplate(times)) / rated_kw
        possible[column] = values
        valid[column] = np.where(found.stuck[column], np.nan, values)
        rejections[column] = np.zeros(len(times), np.int8)
        rejections[column][found.stuck[column]] = Rejection.STUCK
        rejections[column][is_impossible] = Rejection.IMPOSSIBLE

    # 2. Declared availability.
    declared = DeclaredPower.of(valid.get(POWER, absent), site.available(times, known_at), rated_kw)

    # 3. Sensors and undeclared downtime. Too little power for the wind is put down to one of them, never to both.
    inconsistent = {
        column: outside_usual_range(column, valid[column], usual_range)
        for column, usual_range in profile.ranges.items()
        if column in SEASONAL_MARGINS and column in valid
    }
    if profile.measured_curve and SPEED in valid and POWER in valid:
        curve = profile.measured_curve["curve"]
        inconsistent[SPEED] = failed_anemometer(valid[SPEED], valid[POWER], declared.unrestricted, curve, site.step)
    for column, has_failed in inconsistent.items():
        valid[column][has_failed] = np.nan
        rejections[column][has_failed] = Rejection.INCONSISTENT
    expected = expected_power(valid.get(SPEED, absent), profile.measured_curve, is_measured=True)

    return CheckedMeasurements(
        site=site,
        profile=profile,
        possible=possible,
        valid=valid,
        rejections=rejections,
        off_curve=found.stop | found.outlier,
        declared_power=declared,
        expected_power=expected,
    )
