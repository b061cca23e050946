"""All the checks of a site's inputs, in their order."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import zip_longest

import numpy as np
import pandas as pd

from wind.core.schema import DIRECTION, POWER, SPEED, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.available_power import AvailablePower
from wind.inputs.checks.flags import IDLE_SHARE, flag, rated_power
from wind.inputs.checks.sensors import unfit_sensors
from wind.inputs.checks.weather import WeatherFeed, screen
from wind.inputs.profile import InputProfile
from wind.inputs.trailing import since, steps_in


class Rejection(IntEnum):
    """Why a measurement failed quality control."""

    NONE = 0
    STUCK = 1
    INCONSISTENT = 2
    IMPOSSIBLE = 3


@dataclass(frozen=True)
class CheckedInputs:
    """Every array has a value for each of the times that were checked. Power is a share of rated power."""

    site: Site
    """On those times, with only the weather that passed, and so for its neighbours."""
    feeds: dict[str, WeatherFeed]
    values: dict[str, Array]
    """The valid measurements. Power is the available power, and the direction is its sine and cosine."""
    rejections: dict[str, Array]
    """The ``Rejection`` of each measurement, by column."""
    target_is_valid: Array
    off_curve: Array
    """Where the power is a stop or an outlier of the power curve, which a recipe may mask."""
    available_power: AvailablePower
    in_normal_operation: pd.Series
    """The target where it follows the wind."""
    excluded: Array
    """Where the target is not to be learnt from."""
    outcomes: Array
    """The target where it is to be learnt from."""

    def column(self, name: str) -> Array:
        """One of ``values``; all NaN if the site lacks it."""
        return self.values[name] if name in self.values else np.full(len(self.outcomes), np.nan)


def check_inputs(
    site: Site, target: str, profile: InputProfile, times: pd.DatetimeIndex, trained_until: pd.Timestamp | None = None
) -> CheckedInputs:
    """Check the site at ``times``, which are consecutive steps of its grid.

    An outage that was declared by ``trained_until`` counts at all earlier times. A later one counts from when it was.
    """
    column = TARGET_COLUMNS[target]
    frame = site.measurements.reindex(times, columns=sorted({*site.measurements.columns, column}))
    site = site.with_measurements(frame)
    flags = flag(site, profile)
    rated = rated_power(site, times, profile)

    measured = {name: np.where(flags.impossible[name], np.nan, frame[name].to_numpy()) for name in frame}
    if POWER in measured:
        measured[POWER] = np.clip(measured[POWER], 0, site.nameplate(times)) / rated
    values = {name: np.where(flags.frozen[name], np.nan, series) for name, series in measured.items()}
    unfit = unfit_sensors(values, profile, site.step)
    values = {name: np.where(unfit.get(name, False), np.nan, series) for name, series in values.items()}
    causes = [Rejection.IMPOSSIBLE, Rejection.STUCK, Rejection.INCONSISTENT]
    rejections = {
        name: np.select([flags.impossible[name], flags.frozen[name], unfit.get(name, False)], causes, Rejection.NONE)
        for name in frame
    }
    if DIRECTION in values:
        angle = np.deg2rad(values.pop(DIRECTION))
        values |= {"direction_sin": np.sin(angle), "direction_cos": np.cos(angle)}
    target_is_valid = np.isfinite(values[column])

    running = since(values[column] > IDLE_SHARE, len(times)) <= steps_in("12h", site.step)
    running &= ~site.available(times, times).restricted(rated)
    in_normal_operation = pd.Series(np.where(running, values[column], np.nan), times)
    screened, feeds = screen(site, times, profile.sources, in_normal_operation)
    profiles = zip_longest(site.neighbours, profile.neighbour_sources[: len(site.neighbours)])
    screened.neighbours = tuple(screen(other, times, theirs)[0] for other, theirs in profiles)

    known_at = times if trained_until is None else times.where(times > trained_until, trained_until)
    absent = np.full(len(times), np.nan)
    available = AvailablePower.of(
        screened, values.get(POWER, absent), values.get(SPEED, absent), rated, profile, known_at
    )
    excluded = site.excluded(times)
    if POWER in measured:
        measured[POWER] = np.where(np.isnan(values[POWER]), measured[POWER], available.power)
        values[POWER] = available.power
        excluded |= available.estimated & (column == POWER)
    return CheckedInputs(
        site=screened,
        feeds=feeds,
        values=values,
        rejections=rejections,
        target_is_valid=target_is_valid,
        off_curve=flags.stop | flags.outlier,
        available_power=available,
        in_normal_operation=in_normal_operation,
        excluded=excluded,
        outcomes=np.where(excluded, np.nan, measured[column]),
    )
