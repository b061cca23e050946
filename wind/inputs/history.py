"""A stretch of one site's checked inputs.

Its arrays run past the issue times of the forecasts that read them, so only this package may import this module.
Other code reads a history through a ``View``, or through ``Outcomes``.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wind.core.schema import POWER, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.available_power import LEAST_SHARE
from wind.inputs.checks.checked import check_inputs
from wind.inputs.checks.feed import WeatherFeed
from wind.inputs.checks.flags import rated_power
from wind.inputs.profile import InputProfile
from wind.inputs.trace import Cleaning, Trace
from wind.inputs.trailing import last_where


class History:
    """The site from ``start`` to ``end``, both on its grid. A position counts the steps from ``start``.

    Power is what the wind could have given, as a share of rated power. Capacity may change by date, and shares let a
    model learn across the change. An outage that was declared by ``trained_until`` counts at all earlier times.
    """

    def __init__(
        self,
        site: Site,
        target: str,
        profile: InputProfile,
        start: pd.Timestamp,
        end: pd.Timestamp,
        trained_until: pd.Timestamp | None = None,
    ) -> None:
        self.unchecked_site = site
        self.target = target
        self.column = TARGET_COLUMNS[target]
        self.profile = profile
        self.trained_until = trained_until
        self.step = site.step
        self.delay_steps = site.delay_steps
        self.times = pd.date_range(start, end, freq=site.step, unit="ns")
        self.checked = check_inputs(site, target, profile, self.times, trained_until)
        self.site = self.checked.site
        self.latest = last_where(self.checked.target_is_valid)
        """At each position, that of the newest valid measurement of the target; -1 before the first."""

        if self.column == POWER:
            self.unit = rated_power(site, self.times, profile)
            """The kW or m/s that count as 1."""
            self.ceiling = site.nameplate(self.times) / self.unit
        else:
            self.unit = np.ones(len(self))
            self.ceiling = np.full(len(self), np.inf)

        self.computed: dict[str, Any] = {}
        """Costly features, under a digest of their settings."""
        self._traces: dict[tuple[str, Cleaning], Trace] = {}

    def __len__(self) -> int:
        return len(self.times)

    def positions(self, times: pd.DatetimeIndex) -> Array:
        return np.asarray((times - self.times[0]) // self.step)

    def position(self, time: pd.Timestamp) -> int:
        return int((time - self.times[0]) // self.step)

    def nanoseconds(self, positions: Array) -> Array:
        """The time of each position, which may lie outside the history."""
        return np.asarray(self.times[0].value + self.step.value * positions.astype(np.int64))

    def known(self, issues: Array) -> Array:
        """The position of the newest measurement that can have arrived at each issue."""
        return np.maximum(issues - self.delay_steps, 0)

    @property
    def expected_sources(self) -> list[str]:
        """The weather sources of training. If the site has none of them, its own stand in."""
        trained = list(self.profile.sources)
        present = self.checked.feeds.keys()
        if present and not present & trained:
            return list(present)
        return trained

    @property
    def expected_feeds(self) -> list[WeatherFeed]:
        feeds = self.checked.feeds
        return [feeds[name] for name in self.expected_sources if name in feeds]

    def values(self, column: str) -> Array:
        """The valid values of a column; all NaN if the site lacks it."""
        return self.checked.column(column)

    def trace(self, column: str, cleaning: Cleaning) -> Trace:
        if (column, cleaning) not in self._traces:
            suspect = self.suspect(column, cleaning)
            self._traces[column, cleaning] = Trace(self.values(column), cleaning.max_gap, suspect)
        return self._traces[column, cleaning]

    def suspect(self, column: str, cleaning: Cleaning) -> Array | None:
        """Where a recipe with this ``cleaning`` masks the column; None if it masks nothing."""
        if cleaning.mask and column == POWER:
            return self.checked.off_curve
        return None

    @cached_property
    def outcomes(self) -> Array:
        """The target where a model may learn from it: valid, and neither excluded nor estimated."""
        return np.where(self.checked.target_is_valid, self.checked.outcomes, np.nan)

    @cached_property
    def measured(self) -> Array:
        """The valid measurements of the target in kW or m/s, within their bounds, and with no estimate among them."""
        raw = self.site.measurements[self.column].to_numpy()
        bounded = np.clip(raw, 0, self.site.ceiling(self.target, self.times))
        return np.where(self.checked.target_is_valid, bounded, np.nan)

    @cached_property
    def measured_at_full_availability(self) -> Array:
        """``measured`` as a share of ``unit``, and scaled up where an outage of a part of the site was declared."""
        values = self.measured / self.unit
        if self.column != POWER:
            return values
        rated_kw = np.nan_to_num(self.site.nameplate(self.times))
        share = self.site.available(self.times, self.times).share(rated_kw)
        return np.asarray(values / np.where(share < LEAST_SHARE, np.nan, share))

    def neighbour_values(self, index: int, profile: InputProfile) -> dict[str, Array]:
        """A neighbour's valid values by column, as far as they had arrived with the site's own at each position."""
        neighbour = copy(self.site.neighbours[index])
        neighbour.weather = None
        first = neighbour.floor(self.times[0])
        last = neighbour.floor(self.times[-1])
        theirs = History(neighbour, self.target, profile, first, last)
        extra_delay = max(neighbour.measurement_delay - self.site.measurement_delay, pd.Timedelta(0))
        arrived = np.maximum(theirs.positions(self.times - extra_delay), 0)
        return {column: values[arrived] for column, values in theirs.checked.values.items()}

    def from_first_measurement(self) -> "History":
        """The same history, reaching back as far as the site's measurements do."""
        site = self.unchecked_site
        if site.measurements.empty or site.measurements.index[0] > self.times[0]:
            return self
        start = site.measurements.index[0] - self.step
        return History(site, self.target, self.profile, start, self.times[-1], self.trained_until)

    @cached_property
    def day_angle(self) -> Array:
        """The time of day in UTC, in radians."""
        day = pd.Timedelta(days=1).value
        return np.asarray(2 * np.pi * (self.times.asi8 % day / day))

    @cached_property
    def year_angle(self) -> Array:
        """The day of the year, in radians."""
        return np.asarray(2 * np.pi * self.times.day_of_year / 365.25)


class HindsightHistory(History):
    """A history that hands out its whole series, the future included. Only ``whole_series`` studies have one."""
