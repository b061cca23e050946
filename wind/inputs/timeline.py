"""A stretch of one site's grid, cleaned, with rows addressed by position."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from wind.core.problems import Problem
from wind.core.schema import POWER, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.checked import check_inputs
from wind.inputs.checks.flags import rated_power
from wind.inputs.checks.weather import WeatherFeed
from wind.inputs.profile import InputProfile
from wind.inputs.trace import Cleaning, Trace
from wind.inputs.trailing import last_where

RECENT_STEPS, RECENT_VALUES = 12, 3
"""A model needs this many values among this many latest steps; with fewer, the fallback forecasts."""


class Timeline:
    """The site from ``start`` to ``end``, both on its grid, with only the inputs that can be believed.

    Power is what the wind could have given, as a share of rated power. Capacity may change by date, and shares let a
    model learn across the change. What was declared by ``hindsight`` counts from the start; the rest from when it was.
    """

    final: int
    horizon: int
    """In training: the position of the last measurement, and how many leads were asked for."""

    def __init__(
        self,
        site: Site,
        target: str,
        rules: InputProfile,
        start: pd.Timestamp,
        end: pd.Timestamp,
        hindsight: pd.Timestamp | None = None,
    ) -> None:
        self.times = times = pd.date_range(start, end, freq=site.step, unit="ns")
        self.step, self.target, self.column, self.rules = site.step, target, TARGET_COLUMNS[target], rules
        self.delay = site.delay_steps
        rated, nameplate = rated_power(site, times, rules), site.nameplate(times)
        self.unit = rated if self.column == POWER else np.ones(len(rated))
        self.ceiling = nameplate / rated if self.column == POWER else np.full(len(times), np.inf)
        self.checked = checked = check_inputs(site, target, rules, times, hindsight)
        self.site, self.feeds, self.sound = checked.site, checked.feeds, checked.values
        self.latest = last_where(checked.target_is_valid)
        self.potential, self.excluded, self.outcomes = checked.available_power, checked.excluded, checked.outcomes
        self._traces: dict[tuple[str, Cleaning], Trace] = {}
        self.problems: list[Problem] = []
        """What predictors have to tell."""
        self.memo: dict[str, Any] = {}
        """Costly results that do not depend on when weather arrives, under a digest of their settings."""

    def __len__(self) -> int:
        return len(self.times)

    def positions(self, times: pd.DatetimeIndex) -> Array:
        return np.asarray((times - self.times[0]) // self.step)

    def position(self, time: pd.Timestamp) -> int:
        return int((time - self.times[0]) // self.step)

    def known(self, issues: Array) -> Array:
        """The position of the newest measurement that can have arrived at each issue."""
        return np.maximum(issues - self.delay, 0)

    def after_waiting(self, steps: int) -> Self:
        """The timeline for forecasts that are issued so many steps after their row, with the weather of then."""
        later = copy(self)
        later.site = self.site.after_waiting(int(steps) * self.step)
        return later

    @property
    def expected_sources(self) -> list[str]:
        """The weather sources of training. If the site has none of them, its own stand in."""
        trained = list(self.rules.sources)
        return trained if not self.feeds or self.feeds.keys() & trained else list(self.feeds)

    def _feeds(self) -> list[WeatherFeed]:
        return [self.feeds[name] for name in self.expected_sources if name in self.feeds]

    def covered(self, rows: Array, leads: int) -> Array:
        """(rows, leads): whether sound weather that had arrived at each row reaches each valid time."""
        times, covered = self.times.asi8[rows], np.zeros((len(rows), leads), bool)
        for feed in self._feeds():
            covered |= feed.covers(times, times[:, None] + self.step.value * np.arange(1, leads + 1))
        return covered

    def weather_lost(self, rows: Array, leads: int) -> Array:
        """(rows, leads): where no weather reaches because every source is overdue, and not because runs are short."""
        overdue = np.all([feed.overdue_hours(self.times.asi8[rows]) > 0 for feed in self._feeds()], axis=0)
        return ~self.covered(rows, leads) & np.reshape(overdue, (-1, 1))

    def values(self, column: str) -> Array:
        """A sound column; all NaN if the site lacks it."""
        return self.sound[column] if column in self.sound else np.full(len(self), np.nan)

    def trace(self, column: str, cleaning: Cleaning) -> Trace:
        if (column, cleaning) not in self._traces:
            suspect = self._suspect(column, cleaning)
            self._traces[column, cleaning] = Trace(self.values(column), cleaning.max_gap, suspect)
        return self._traces[column, cleaning]

    def _suspect(self, column: str, cleaning: Cleaning) -> Array | None:
        return self.checked.off_curve if cleaning.mask and column == POWER else None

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
