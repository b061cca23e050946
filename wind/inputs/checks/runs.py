"""One weather source's runs as arrays, and their wind beside the site's measured output. Times are in nanoseconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.core.periods import nanoseconds
from wind.core.schema import SPEED
from wind.core.state import Array
from wind.core.weather_runs import KEYS
from wind.inputs.checks.flags import LIMITS
from wind.inputs.trailing import running_totals
from wind.inputs.weather_columns import Level, quantities, wind_levels

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)

FILL_VALUES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, 9999.0, 9999.9, 99999.0)
"""Numbers that files commonly hold in place of a missing value."""
LARGEST_VALUE = 1e19
"""The fill values of netCDF and GRIB files are 1e20 and more."""

# These were chosen by hand.
FEWEST_VALUES = 4
"""With fewer values of wind, a run cannot be called flat, nor be compared with the run before."""
LONGEST_COMPARED_LEAD = pd.Timedelta(days=2)
"""A forecast for later than this is compared neither with the output nor with the next run."""
LONGEST_PAIR = pd.Timedelta(hours=6)
"""One pair of forecast and output stands for no longer than this."""


def without_impossible_values(rows: pd.DataFrame) -> pd.DataFrame:
    """Only wind has limits, since the other quantities of a run may be in any unit, such as K or Pa."""
    strongest = LIMITS[SPEED][1]
    limits = {}
    for level in wind_levels(rows.columns, None):
        for name in (level.first, level.second):
            limits[name] = LIMITS.get(name, (-strongest, strongest))

    changed = {}
    for name in rows:
        if name not in KEYS:
            values = rows[name].to_numpy()
            lowest, highest = limits.get(name, (-LARGEST_VALUE, LARGEST_VALUE))
            is_impossible = (values < lowest) | (values > highest)
            if name not in limits:
                is_impossible |= np.isin(values, FILL_VALUES)
            if is_impossible.any():
                changed[name] = np.where(is_impossible, np.nan, values)
    return rows.assign(**changed) if changed else rows


def window_sums(times: Array, values: Array, starts: Array, ends: Array) -> Array:
    """Along the last axis of ``values``, the sum of those whose time is after each start, and up to its end."""
    totals = running_totals(values)
    first = np.searchsorted(times, np.minimum(starts, ends), side="right")
    last = np.searchsorted(times, ends, side="right")
    return np.asarray(totals[..., last] - totals[..., first])


@dataclass(frozen=True)
class MeasuredOutput:
    """What the weather is judged against, at each of the site's steps."""

    times: Array
    power: Array
    """As a share of rated power; NaN where it may not follow the wind."""
    at_ceiling: Array
    """Where it is held at a level: at a set point, or at all that the site can give."""
    long_idle: Array
    """Where it has been next to nothing for long, in a calm or in an undeclared stop."""
    delay: pd.Timedelta
    horizon: pd.Timedelta | None
    """Of the model, if that is known."""


class Pairs(NamedTuple):
    """Forecast wind beside what was measured for the same time."""

    times: Array
    """The timestamps of the measurements, ascending."""
    hours: Array
    """How long a time each pair stands for."""
    speed: Array
    measured: Array
    at_ceiling: Array
    long_idle: Array

    def while_running(self) -> "Pairs":
        return Pairs(*(values[~self.long_idle] for values in self))


def hub_wind_columns(columns: Sequence[str], hub_height_m: float | None) -> list[str]:
    """Those of ``columns`` that the wind at the hub is read from. Without a hub height, one level is enough."""
    levels = wind_levels(columns, hub_height_m)
    if hub_height_m is None:
        levels = levels[:1]
    return [name for name in columns if any(name in (level.first, level.second) for level in levels)]


def _level_speed(rows: pd.DataFrame, level: Level) -> Array:
    if level.first not in rows or not (level.polar or level.second in rows):
        return np.full(len(rows), np.nan)
    first = rows[level.first].to_numpy()
    return first if level.polar else np.hypot(first, rows[level.second].to_numpy())


def _wind_speed(rows: pd.DataFrame, columns: Sequence[str] | None, hub_height_m: float | None) -> Array:
    """The wind that a model reads from the ``columns`` of training. Without any, that of each row's best level."""
    levels = wind_levels(rows.columns if columns is None else hub_wind_columns(columns, hub_height_m), hub_height_m)
    if columns is not None and len(levels) > 1:
        return quantities(rows.reindex(columns=columns), hub_height_m, np.inf)["speed"]
    speed = np.full(len(rows), np.nan)
    for level in levels:
        speed = np.where(np.isnan(speed), _level_speed(rows, level), speed)
    return speed


@dataclass(frozen=True)
class RunArrays:
    """A source's rows, in the order of their runs and valid times. Without issue times, each day counts as a run."""

    dated: bool
    issued: Array
    """The issue time of each run, or the start of each day."""
    run: Array
    """The run that each row belongs to."""
    valid: Array
    speed: Array
    """In m/s. It is all NaN for a power forecast, which may well stay at zero or at rated power."""
    given: Array
    """Whether each row holds what a model reads from the source."""

    @classmethod
    def of(cls, rows: pd.DataFrame, columns: Sequence[str] | None, hub_height_m: float | None) -> Self:
        """``columns`` are those that the source had in training, if that is known."""
        valid = nanoseconds(rows["valid_time"])
        dated = "issue_time" in rows and bool(rows["issue_time"].notna().all())
        issue_times = nanoseconds(rows["issue_time"]) if dated else valid // DAY.value * DAY.value
        starts_run = np.append(True, issue_times[1:] != issue_times[:-1])
        issued = issue_times[starts_run]
        run = np.cumsum(starts_run) - 1

        speed = _wind_speed(rows, columns, hub_height_m)
        given = np.isfinite(speed)
        if columns is None:
            # Wind is expected of a source that has lately given some.
            had_wind = window_sums(issue_times, given, issued - LONGEST_COMPARED_LEAD.value, issued) > 0
            given |= ~had_wind[run] & rows.drop(columns=KEYS, errors="ignore").notna().to_numpy().any(axis=1)
        elif not wind_levels(columns, None):
            given = rows.reindex(columns=columns).notna().to_numpy().any(axis=1)
        return cls(dated, issued, run, valid, speed, given)

    def __len__(self) -> int:
        return len(self.issued)

    def total(self, values: Array) -> Array:
        """By run, the sum of the rows' known ``values``."""
        return np.bincount(self.run, np.where(np.isnan(values), 0, values), len(self))

    @cached_property
    def mean_speeds(self) -> Array:
        counts = self.total(np.isfinite(self.speed))
        return np.asarray(self.total(self.speed) / np.where(counts > 0, counts, np.nan))

    @cached_property
    def is_empty(self) -> Array:
        return np.asarray(self.total(self.given) == 0)

    @cached_property
    def is_flat(self) -> Array:
        spread = self.total(np.abs(self.speed - self.mean_speeds[self.run]))
        return np.asarray((self.total(np.isfinite(self.speed)) >= FEWEST_VALUES) & (spread < 1e-9))

    @cached_property
    def has_wind(self) -> Array:
        """Whether each run has wind that can be compared with anything."""
        return np.asarray(np.isfinite(self.mean_speeds) & ~self.is_flat)

    def covered_span(self, usable_rows: Array) -> tuple[Array, Array]:
        """Up to each run, the first and the last valid time of the ``usable_rows``."""
        extremes = np.iinfo(np.int64)
        last_rows = np.searchsorted(self.run, np.arange(len(self)), side="right") - 1
        first = np.minimum.accumulate(np.where(usable_rows, self.valid, extremes.max))
        last = np.maximum.accumulate(np.where(usable_rows, self.valid, extremes.min))
        return first[last_rows], last[last_rows]

    def _compared_rows(self, usable_runs: Array) -> Array:
        """The rows that are compared with others, by valid time, and for one valid time from the oldest run on."""
        lead = self.valid - self.issued[self.run]
        is_near = (lead >= 0) & (lead <= LONGEST_COMPARED_LEAD.value)
        rows = np.flatnonzero(usable_runs[self.run] & np.isfinite(self.speed) & is_near)
        return rows[np.argsort(self.valid[rows], kind="stable")]

    def overlaps(self) -> tuple[Array, Array]:
        """Each run's mean wind, and that of the run before, over the times that both give. NaN if there are few."""
        rows = self._compared_rows(self.has_wind)
        earlier = rows[:-1]
        later = rows[1:]
        rank = np.cumsum(self.has_wind)[self.run]
        is_shared = (self.valid[earlier] == self.valid[later]) & (rank[later] == rank[earlier] + 1)
        earlier = earlier[is_shared]
        later = later[is_shared]
        counts = np.bincount(self.run[later], minlength=len(self))
        divisor = np.where(counts >= FEWEST_VALUES, counts, np.nan)
        own = np.bincount(self.run[later], self.speed[later], len(self)) / divisor
        before = np.bincount(self.run[later], self.speed[earlier], len(self)) / divisor
        return own, before

    def newest_rows(self, usable_runs: Array) -> Array:
        """For the first valid time of each hour, the row of the newest usable run that was issued by then."""
        rows = self._compared_rows(usable_runs)
        newest = rows[np.diff(self.valid[rows], append=np.iinfo(np.int64).max) != 0]
        starts_hour = np.diff(self.valid[newest] // HOUR.value, prepend=-np.inf) != 0
        return newest[starts_hour]

    def pairs(self, rows: Array, output: MeasuredOutput) -> Pairs:
        """The wind of the ``newest_rows``, beside the output of the step that holds their time."""
        valid = self.valid[rows]
        spacing = np.minimum(np.diff(valid, prepend=valid[:1] - LONGEST_PAIR.value), LONGEST_PAIR.value)
        steps = np.searchsorted(output.times, valid)
        known = (steps > 0) & np.isfinite(np.append(output.power, np.nan)[steps])
        steps = steps[known]
        return Pairs(
            times=output.times[steps],
            hours=spacing[known] / HOUR.value,
            speed=self.speed[rows[known]],
            measured=output.power[steps],
            at_ceiling=output.at_ceiling[steps],
            long_idle=output.long_idle[steps],
        )
