"""A stretch of one site's grid, cleaned, with rows addressed by position."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from wind.cleaning.filling import MAX_GAP, Trace
from wind.cleaning.flags import flag, rated_power
from wind.core.parts import Settings
from wind.core.schema import DIRECTION, POWER, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array, State

RECENT_STEPS, RECENT_VALUES = 12, 3
"""A model needs this many values among this many latest steps; with fewer, the fallback forecasts."""


class Cleaning(Settings):
    """How a recipe treats gaps and flagged values. Impossible and frozen ones always count as gaps."""

    max_gap: int = Field(MAX_GAP, ge=0, le=1000, description="The longest gap that is filled, in steps.")
    mask: bool = Field(False, description="Interpolate over stops and power-curve outliers, and do not fit to them.")


class Timeline:
    """The site from ``start`` to ``end``, both on its grid. Power is a share of rated power throughout.

    Capacity may change by date, and shares let a model learn across the change.
    """

    def __init__(self, site: Site, target: str, rules: State, start: pd.Timestamp, end: pd.Timestamp) -> None:
        self.times = pd.date_range(start, end, freq=site.step, unit="ns")
        self.step, self.target, self.column, self.rules = site.step, target, TARGET_COLUMNS[target], rules
        frame = site.measurements.reindex(self.times, columns=site.measurements.columns.union([self.column]))
        self.site = site.with_measurements(frame)
        self.flags = flag(self.site, rules)
        rated = rated_power(site, self.times, rules)
        self.unit = rated if self.column == POWER else np.ones(len(rated))
        """What 1 means at each position, in kW or m/s."""
        self.ceiling = site.ceiling(target, self.times) / self.unit

        frame = frame.mask(self.flags.impossible)
        if POWER in frame:
            frame[POWER] = frame[POWER].clip(0, site.capacity(self.times)) / rated
        self.excluded = site.excluded(self.times)
        self.outcomes: Array = np.where(self.excluded, np.nan, frame[self.column])
        """The target as measured, outside curtailments and outages."""
        self.sound = frame.mask(self.flags.frozen)
        """The measurements that can serve as inputs, with the direction as its sine and cosine."""
        if DIRECTION in self.sound:
            angle = np.deg2rad(self.sound.pop(DIRECTION))
            self.sound = self.sound.assign(direction_sin=np.sin(angle), direction_cos=np.cos(angle))
        self._traces: dict[tuple[str, Cleaning], Trace] = {}
        self.memo: dict[str, Any] = {}
        """Costly results for this timeline, under a digest of their settings."""

    def __len__(self) -> int:
        return len(self.times)

    def positions(self, times: pd.DatetimeIndex) -> Array:
        return np.asarray((times - self.times[0]) // self.step)

    def values(self, column: str) -> Array:
        """A sound column; all NaN if the site lacks it."""
        return self.sound[column].to_numpy() if column in self.sound else np.full(len(self), np.nan)

    def trace(self, column: str, cleaning: Cleaning) -> Trace:
        if (column, cleaning) not in self._traces:
            suspect = self._suspect(column, cleaning)
            self._traces[column, cleaning] = Trace(self.values(column), cleaning.max_gap, suspect)
        return self._traces[column, cleaning]

    def _suspect(self, column: str, cleaning: Cleaning) -> Array | None:
        return self.flags.stop | self.flags.outlier if cleaning.mask and column == POWER else None

    def targets(self, cleaning: Cleaning) -> Array:
        """The outcomes that are worth fitting to."""
        unfit, suspect = np.isnan(self.values(self.column)), self._suspect(self.column, cleaning)
        return np.where(unfit if suspect is None else unfit | suspect, np.nan, self.outcomes)

    def informed(self, rows: Array, cleaning: Cleaning) -> Array:
        """Whether enough recent values had arrived at each row for a model to forecast from them."""
        counts = np.concatenate([[0], np.cumsum(np.isfinite(self.values(self.column)))])
        recent = counts[rows + 1] - counts[np.maximum(rows + 1 - RECENT_STEPS - cleaning.max_gap, 0)]
        return (self.trace(self.column, cleaning).age(rows) <= cleaning.max_gap) & (recent >= RECENT_VALUES)

    @cached_property
    def day_angle(self) -> Array:
        return np.asarray(2 * np.pi * ((self.times - self.times.normalize()) / pd.Timedelta(days=1)))

    @cached_property
    def year_angle(self) -> Array:
        return np.asarray(2 * np.pi * self.times.day_of_year / 365.25)


def ahead(rows: Array, leads: int) -> Array:
    """(rows, leads): the position of each valid time."""
    return rows[:, None] + np.arange(1, leads + 1)
