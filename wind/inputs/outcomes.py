"""What happened after an issue time. Training, calibration and products read it here."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.history import HindsightHistory, History
from wind.inputs.profile import InputProfile
from wind.inputs.trace import Cleaning
from wind.inputs.view import View
from wind.inputs.weather import sources_of
from wind.inputs.weather_source import SourceReading


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A site's target at every step of a history. A position counts the steps from the history's start."""

    _history: History
    issue_lag: int = 0
    """The steps from a sample's origin to its issue time."""

    @classmethod
    def of(cls, site: Site, target: str) -> Self:
        """All of a site's measurements, under the checks that need no model."""
        site = copy(site)
        site.weather = None
        site.neighbours = ()
        times = site.measurements.index
        if times.empty:
            times = pd.DatetimeIndex([site.floor(pd.Timestamp(0, tz="UTC"))])
        return cls(History(site, target, InputProfile.blank(), times[0], times[-1]))

    @classmethod
    def for_training(
        cls,
        site: Site,
        target: str,
        profile: InputProfile,
        *,
        start: pd.Timestamp,
        end: pd.Timestamp,
        trained_until: pd.Timestamp,
        hindsight: bool = False,
    ) -> Self:
        """The site from ``start`` to ``end``. With ``hindsight``, the views of its samples show the whole series."""
        kind = HindsightHistory if hindsight else History
        return cls(kind(site, target, profile, start, end, trained_until))

    @classmethod
    def behind(cls, view: View) -> Self:
        """What had been measured by a view's last issue time."""
        return cls(view._history)

    # Samples

    def for_model(self, *, reads_measurements: bool) -> Self:
        """A model that reads measurements is issued when its origin's measurement arrives, and another at once."""
        return replace(self, issue_lag=self._history.delay_steps if reads_measurements else 0)

    def view(self, origins: Array) -> View:
        """What forecasts from these positions would have known."""
        issues = origins + self.issue_lag
        return View(self._history, issues, origins, self._history.known(issues))

    # The target

    @property
    def series(self) -> pd.Series:
        """The valid measurements in kW or m/s, by the time that ends their step; NaN elsewhere."""
        return pd.Series(self._history.measured, self.times, name=self.column)

    @property
    def values(self) -> Array:
        """At each position, the target as a model forecasts it; NaN where it is missing, rejected or excluded."""
        return self._history.outcomes

    def worth_fitting(self, cleaning: Cleaning) -> Array:
        """``values`` without those that this ``cleaning`` masks."""
        suspect = self._history.suspect(self.column, cleaning)
        if suspect is None:
            return self.values
        return np.where(suspect, np.nan, self.values)

    @property
    def is_excluded(self) -> Array:
        """At each position, whether it lies in an exclusion or in downtime."""
        return self._history.checked.excluded

    def last_observation(self, position: int) -> int:
        """The position of the newest valid measurement up to this one; -1 if there is none."""
        return int(self._history.latest[position])

    @property
    def downtime(self) -> pd.Timedelta:
        """For how long the target was not measured because the site was stopped or derated."""
        if self.column != POWER:
            return pd.Timedelta(0)
        return int(self._history.checked.available_power.estimated.sum()) * self.step

    # The history

    @property
    def site(self) -> Site:
        """The site with the weather that passed quality control."""
        return self._history.site

    @property
    def target(self) -> str:
        return self._history.target

    @property
    def column(self) -> str:
        return self._history.column

    @property
    def profile(self) -> InputProfile:
        return self._history.profile

    @property
    def step(self) -> pd.Timedelta:
        return self._history.step

    @property
    def times(self) -> pd.DatetimeIndex:
        return self._history.times

    def position(self, time: pd.Timestamp) -> int:
        return self._history.position(time)

    @property
    def has_weather(self) -> bool:
        """Whether any source has delivered, even if none of its runs passed quality control."""
        return bool(self._history.checked.feeds)

    @property
    def has_capacity(self) -> bool:
        return bool(np.isfinite(self._history.ceiling).all())

    def weather_sources(self, neighbour: int | None = None) -> list[SourceReading]:
        """The sources of the site, or of the neighbour with that index, as they are and with equal weights."""
        return sources_of(self.site if neighbour is None else self.site.neighbours[neighbour])
