"""A stretch of one site's grid, cleaned, with rows addressed by position."""

from copy import copy
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd

from wind.core.findings import Finding
from wind.core.schema import DIRECTION, POWER, SPEED, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.available_power import Potential
from wind.inputs.checks.flags import IDLE_SHARE, flag, rated_power
from wind.inputs.checks.sensors import unfit_sensors
from wind.inputs.checks.weather import Feed, screen
from wind.inputs.profile import Rules
from wind.inputs.trace import Cleaning, Trace
from wind.inputs.trailing import last_where, since, steps_in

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
        rules: Rules,
        start: pd.Timestamp,
        end: pd.Timestamp,
        hindsight: pd.Timestamp | None = None,
    ) -> None:
        self.times = times = pd.date_range(start, end, freq=site.step, unit="ns")
        self.step, self.target, self.column, self.rules = site.step, target, TARGET_COLUMNS[target], rules
        self.delay = site.delay_steps
        frame = site.measurements.reindex(times, columns=sorted({*site.measurements.columns, self.column}))
        site = site.with_measurements(frame)
        self.flags = flag(site, rules)
        rated, nameplate = rated_power(site, times, rules), site.nameplate(times)
        self.unit = rated if self.column == POWER else np.ones(len(rated))
        """What 1 means at each position, in kW or m/s."""
        self.ceiling = nameplate / rated if self.column == POWER else np.full(len(times), np.inf)

        measured = {name: np.where(self.flags.impossible[name], np.nan, frame[name].to_numpy()) for name in frame}
        if POWER in measured:
            measured[POWER] = np.clip(measured[POWER], 0, nameplate) / rated
        sound = {name: np.where(self.flags.frozen[name], np.nan, values) for name, values in measured.items()}
        self.unfit = unfit_sensors(sound, rules, self.step)
        """Where each measurement does not fit the others, or the training data."""
        self.sound = {name: np.where(self.unfit.get(name, False), np.nan, values) for name, values in sound.items()}
        """The measurements that can serve as inputs, with the direction as its sine and cosine."""
        if DIRECTION in self.sound:
            angle = np.deg2rad(self.sound.pop(DIRECTION))
            self.sound |= {"direction_sin": np.sin(angle), "direction_cos": np.cos(angle)}
        self.latest = last_where(np.isfinite(self.sound[self.column]))
        """The position of the target's newest sound measurement, at each position; -1 before the first."""

        running = since(self.sound[self.column] > IDLE_SHARE, len(times)) <= steps_in("12h", self.step)
        running &= np.isinf(site.available(times, times)).all(axis=0)
        self.wind_gauge = pd.Series(np.where(running, self.sound[self.column], np.nan), times)
        """The target where it follows the wind."""
        self.site, self.feeds = screen(site, times, rules.get("sources"), self.wind_gauge)
        profiles = zip_longest(site.neighbours, rules.get("neighbour_sources", [])[: len(site.neighbours)])
        self.site.neighbours = tuple(screen(other, times, theirs)[0] for other, theirs in profiles)

        known_at = times if hindsight is None else times.where(times > hindsight, hindsight)
        self.potential = Potential.of(self.site, self.values(POWER), self.values(SPEED), rated, rules, known_at)
        self.excluded = site.excluded(times)
        """Where the target is not to be learnt from."""
        if POWER in measured:
            measured[POWER] = np.where(np.isnan(self.sound[POWER]), measured[POWER], self.potential.power)
            self.sound[POWER] = self.potential.power
            self.excluded |= self.potential.estimated & (self.column == POWER)
        self.outcomes: Array = np.where(self.excluded, np.nan, measured[self.column])
        self._traces: dict[tuple[str, Cleaning], Trace] = {}
        self.findings: list[Finding] = []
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
        trained = list(self.rules.get("sources", ()))
        return trained if not self.feeds or self.feeds.keys() & trained else list(self.feeds)

    def _feeds(self) -> list[Feed]:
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
