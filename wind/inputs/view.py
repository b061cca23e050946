"""The gate of time: a site's inputs as they were known at each of many issue times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from wind.core.availability import Availability
from wind.core.periods import FOREVER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import by_source
from wind.inputs.checks.checked import lookback
from wind.inputs.checks.downtime import DowntimeKind
from wind.inputs.conditions import Conditions
from wind.inputs.history import HindsightHistory, History
from wind.inputs.profile import InputProfile
from wind.inputs.trace import Cleaning, TrailingWindows
from wind.inputs.weather import weather_at
from wind.inputs.weather_columns import Columns
from wind.inputs.weather_source import SourceReading

RECENT_STEPS = 12
RECENT_VALUES = 3
"""A model needs this many values among that many latest steps. Both were chosen by hand."""
OLDEST_OBSERVATION = pd.Timedelta(days=3)
"""An older measurement says nothing of how the site is running. Chosen by hand."""
NOW = np.array([0])
"""The offset of a row's origin itself."""


def leads_up_to(count: int) -> Array:
    """The offsets of ``count`` leads from the origin."""
    return np.arange(1, count + 1)


def ahead(rows: Array, leads: int) -> Array:
    """(rows, leads): the position of each valid time."""
    return rows[:, None] + leads_up_to(leads)


def reads_from(start: pd.Timestamp, profile: InputProfile, step: pd.Timedelta) -> pd.Timestamp:
    """The earliest input that bears on a view with this ``start``, since the checks look further back."""
    return start - lookback(profile, step)


class Latest(NamedTuple):
    """Each row's newest valid measurement of the target."""

    value: Array
    """NaN if there is no recent one, or if the available power could only be estimated from forecast wind."""
    age: Array
    """In steps before the origin. Without a measurement it reaches back to the start of the history."""


class OperatingState(NamedTuple):
    """How the site was running at each row's newest valid measurement. Without a recent one, as usual."""

    in_downtime: Array
    """Whether it was stopped, derated or curtailed, though nothing was declared and there was no storm."""
    lasted_steps: Array
    share: Array
    limit: Array
    """In downtime, the site gave this ``share`` of its available power, up to this ``limit``."""
    in_storm_shutdown: Array
    cut_out_ratio: Array
    """The measured wind over the cut-out speed; NaN without an anemometer."""
    power_is_estimated: Array
    """Whether the available power is only an estimate from forecast wind."""


@dataclass(frozen=True)
class WholeSeries:
    """What a ``TrailingFeature`` is computed from: the valid values of each column, at every step."""

    own: Mapping[str, Array]
    neighbours: Sequence[Mapping[str, Array]]
    target_column: str


class TrailingFeature(Protocol):
    """Features that are computed once for a whole series. A value may depend only on its own step and earlier ones."""

    @property
    def key(self) -> str:
        """A digest of its settings."""

    @property
    def neighbour_profiles(self) -> Sequence[InputProfile]:
        """By which each neighbour that it reads is checked."""

    def compute(self, series: WholeSeries) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class View:
    """A history and some issue times. Every answer has a row for each, and holds only what had arrived by it.

    A view holds positions and copies no data, so thousands of issue times are one call. Offsets and leads count from a
    row's origin. That is its issue time, unless a model counts from its last observation; see ``counted_from``.
    The methods that give other views never move a row's knowledge forwards.
    """

    _history: History
    _issues: Array
    """The positions by which weather runs must have arrived."""
    origins: Array
    _newest: Array
    """The position of the newest measurement that each row may read."""

    @classmethod
    def of(
        cls,
        site: Site,
        target: str,
        profile: InputProfile,
        issue_times: pd.DatetimeIndex,
        *,
        start: pd.Timestamp,
        leads: int,
        trained_until: pd.Timestamp | None = None,
        hindsight: bool = False,
    ) -> Self:
        """A view at the ascending ``issue_times``, which reads from ``start`` and looks up to ``leads`` steps ahead.

        With ``hindsight``, its ``whole_series`` shows the future.
        """
        end = issue_times[-1]
        if hindsight:
            end = max(end, site.measurements.index[-1])
        else:
            # Declarations stay, since a late schedule obeys later ones. Each is applied from when it was known.
            site = site.as_of(end, declared_by=FOREVER)
        kind = HindsightHistory if hindsight else History
        history = kind(site, target, profile, site.floor(start), end + (leads + 1) * site.step, trained_until)
        issues = history.positions(issue_times)
        return cls(history, issues, issues, history.known(issues))

    # What does not change with time

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def site_name(self) -> str:
        return self._history.site.name

    @property
    def step(self) -> pd.Timedelta:
        return self._history.step

    @property
    def column(self) -> str:
        """The target's column."""
        return self._history.column

    @property
    def columns(self) -> list[str]:
        """The columns that the site measures. The direction is its sine and cosine."""
        return list(self._history.checked.values)

    @property
    def profile(self) -> InputProfile:
        return self._history.profile

    @property
    def neighbour_count(self) -> int:
        return len(self._history.site.neighbours)

    @property
    def weather_is_dated(self) -> bool:
        """Whether the weather has issue times. Without them it counts as known in advance."""
        return self._history.site.dated_weather

    # Other views

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self._history, self._issues[rows], self.origins[rows], self._newest[rows])

    def joined(self, other: Self) -> Self:
        """The rows of this view, then those of another on the same history."""
        issues = np.concatenate([self._issues, other._issues])
        origins = np.concatenate([self.origins, other.origins])
        newest = np.concatenate([self._newest, other._newest])
        return type(self)(self._history, issues, origins, newest)

    def distinct(self) -> tuple[Self, Array]:
        """The distinct rows in the order of issue, and where each of this view's rows is among them."""
        keys = np.ravel_multi_index(
            (self._issues, self.origins, self._newest), (self._issues.max(initial=0) + 1, *[len(self._history)] * 2)
        )
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return self.take(firsts), places

    def counted_from(self, steps_back: Array | int) -> Self:
        """The same issue times with earlier origins. Measurements end there, but later weather still counts."""
        origins = np.maximum(self.origins - np.maximum(steps_back, 0), 0).astype(int)
        return replace(self, origins=origins, _newest=np.minimum(self._newest, origins))

    def from_newest_arrival(self) -> Self:
        """Counted from the newest step whose measurement can have arrived."""
        return self.counted_from(self.origins - self._newest)

    def rewound(self, steps_back: Array | int) -> Self:
        """With earlier origins, and only the weather that had arrived by those."""
        earlier = self.counted_from(steps_back)
        return replace(earlier, _issues=np.minimum(self._issues, earlier.origins))

    def by_valid_time(self, leads: int) -> Self:
        """A row for each row and lead, whose first lead is that valid time. All know only what the earliest does."""
        origins = ahead(self.origins, leads).ravel() - 1
        issues = np.full(len(origins), self._issues.min())
        newest = np.full(len(origins), self._newest.min())
        return type(self)(self._history, issues, origins, newest)

    def from_first_measurement(self) -> Self:
        """The same rows, on a history that reaches back as far as the site's measurements do."""
        history = self._history.from_first_measurement()
        added = history.position(self._history.times[0])
        return type(self)(history, self._issues + added, self.origins + added, self._newest + added)

    # The calendar and the capacity, which are known in advance

    @property
    def origin_times(self) -> pd.DatetimeIndex:
        return self._history.times[self.origins]

    @property
    def origin_nanoseconds(self) -> Array:
        return self._history.nanoseconds(self.origins)

    def _at(self, series: Array, offsets: Array) -> Array:
        return series[self.origins[:, None] + offsets]

    def day_angle(self, offsets: Array) -> Array:
        """(rows, offsets): the time of day in UTC, in radians."""
        return self._at(self._history.day_angle, offsets)

    def year_angle(self, offsets: Array) -> Array:
        """(rows, offsets): the day of the year, in radians."""
        return self._at(self._history.year_angle, offsets)

    def unit(self, offsets: Array) -> Array:
        """(rows, offsets): the kW or m/s that count as 1 in all other answers. For power it is the rated power."""
        return self._at(self._history.unit, offsets)

    def ceiling(self, leads: int) -> Array:
        """(rows, leads): the target's upper bound, which may be infinite. The lower bound is 0."""
        return self._at(self._history.ceiling, leads_up_to(leads))

    # Measurements

    def value(self, column: str) -> Array:
        """The valid value at the newest step; NaN if it is missing."""
        return self._history.values(column)[self._newest]

    def past_values(self, steps: int) -> Array:
        """(rows, steps): the target's valid values up to the newest step, oldest first; NaN in gaps."""
        return self._past(self._history.values(self.column), steps)

    def past_measurements(self, steps: int) -> Array:
        """``past_values`` without estimates of the available power, but corrected for declared outages."""
        return self._past(self._history.measured_at_full_availability, steps)

    def _past(self, series: Array, steps: int) -> Array:
        positions = self._newest[:, None] - np.arange(steps)[::-1]
        return np.where(positions >= 0, series[np.maximum(positions, 0)], np.nan)

    def past_outcomes(self, lags: Array) -> Array:
        """(rows, lags): the target at so many steps before the newest, where a model may learn from it."""
        return self._history.outcomes[np.maximum(self._newest[:, None] - lags, 0)]

    def lagged(self, column: str, lags: Array, cleaning: Cleaning) -> Array:
        """(rows, lags): a column at so many steps before the newest, with its gaps filled."""
        return self._history.trace(column, cleaning).lagged(self._newest, lags)

    def window(self, column: str, steps: int, cleaning: Cleaning) -> Array:
        """(rows, steps): a column's newest values, oldest first, with its gaps filled."""
        return self._history.trace(column, cleaning).windows(self._newest, steps)

    def lazy_windows(self, column: str, steps: int, cleaning: Cleaning) -> TrailingWindows:
        """``window`` in a form that is small enough to send to a worker."""
        return TrailingWindows(self._history.trace(column, cleaning), self._newest, steps)

    def age(self, column: str, cleaning: Cleaning) -> Array:
        """The steps from a column's newest value to the origin; infinite without one."""
        return self._history.trace(column, cleaning).age(self._newest) + self.origins - self._newest

    def has_recent_values(self, cleaning: Cleaning) -> Array:
        """Whether the target has enough recent values for a model to forecast from them."""
        counts = np.append(0, np.cumsum(np.isfinite(self._history.values(self.column))))
        ends = self._newest + 1
        starts = np.maximum(ends - RECENT_STEPS - cleaning.max_gap, 0)
        is_fresh = self.age(self.column, cleaning) <= cleaning.max_gap
        return np.asarray(is_fresh & (counts[ends] - counts[starts] >= RECENT_VALUES))

    def _last_observations(self) -> tuple[Array, Array]:
        """The position of each row's newest valid measurement, and whether it is recent."""
        positions = np.maximum(self._history.latest[self._newest], 0)
        return positions, self._newest - positions <= OLDEST_OBSERVATION // self.step

    def latest(self) -> Latest:
        observed, is_recent = self._last_observations()
        is_estimated = self._history.checked.available_power.from_forecast_wind[observed]
        value = np.where(is_recent & ~is_estimated, self._history.values(self.column)[observed], np.nan)
        return Latest(value, self.origins - observed)

    def operating_state(self) -> OperatingState:
        observed, is_recent = self._last_observations()
        available = self._history.checked.available_power
        kind = np.where(is_recent, available.downtime.kind[observed], DowntimeKind.NONE)
        return OperatingState(
            in_downtime=~np.isin(kind, (DowntimeKind.NONE, DowntimeKind.STORM)),
            lasted_steps=available.downtime.steps[observed],
            share=available.downtime.share[observed],
            limit=available.downtime.limit[observed],
            in_storm_shutdown=kind == DowntimeKind.STORM,
            cut_out_ratio=np.where(is_recent, available.cut_out_ratio[observed], np.nan),
            power_is_estimated=is_recent & available.from_forecast_wind[observed],
        )

    def feature(self, feature: TrailingFeature) -> dict[str, Array]:
        """Each of the feature's values at the newest step."""
        history = self._history
        if feature.key not in history.computed:
            profiles = feature.neighbour_profiles[: self.neighbour_count]
            neighbours = [history.neighbour_values(index, profile) for index, profile in enumerate(profiles)]
            series = WholeSeries(history.checked.values, neighbours, history.column)
            history.computed[feature.key] = feature.compute(series)
        return {name: values[self._newest] for name, values in history.computed[feature.key].items()}

    def remembered(self, key: str, compute: Callable[[Self], Array]) -> Array:
        """``compute(self)``, for a result that depends on the measurements alone. No row is computed twice."""
        history = self._history
        is_done, results = history.computed.get(key) or (np.zeros(len(history), bool), None)
        positions, rows = np.unique(self._newest, return_index=True)
        is_due = ~is_done[positions]
        if is_due.any():
            computed = compute(self.take(rows[is_due]))
            if results is None:
                results = np.empty((len(history), *computed.shape[1:]))
            results[positions[is_due]] = computed
            is_done[positions[is_due]] = True
            history.computed[key] = is_done, results
        assert results is not None
        return results[self._newest]

    def whole_series(self, column: str, cleaning: Cleaning, key: str, compute: Callable[[Array], Array]) -> Array:
        """``compute`` of a column at every position, the future included. It takes a view with hindsight."""
        history = self._history
        if not isinstance(history, HindsightHistory):
            raise PermissionError("only a view with hindsight shows the whole series")
        key = f"{key} with hindsight"
        if key not in history.computed:
            trace = history.trace(column, cleaning)
            history.computed[key] = compute(trace.series[: trace.latest[-1] + 1])
        return np.asarray(history.computed[key])

    # Weather

    def ahead(
        self,
        offsets: Array,
        sources: Sequence[SourceReading] | None = None,
        *,
        around: bool = False,
        neighbour: int | None = None,
    ) -> Columns:
        """(rows, offsets) for each quantity of the forecast weather, of the site or of the neighbour with that index.

        ``weather_at`` says how ``sources`` are joined, and what ``around`` adds.
        """
        site = self._history.site if neighbour is None else self._history.site.neighbours[neighbour]
        known_at = self._history.nanoseconds(self._issues)
        return weather_at(
            site, self.origin_times, offsets, known_at=known_at, step=self.step, around=around, sources=sources
        )

    def forecast_wind(self, offsets: Array) -> Array:
        """(rows, offsets): the wind speed of all the site's sources, in m/s; NaN where none gives it."""
        weather = self.ahead(offsets)
        if "speed" not in weather:
            return np.full((len(self), len(offsets)), np.nan)
        return weather["speed"]

    def run_arrivals(self, source: str) -> Array:
        """When each run of a source arrived, in epoch nanoseconds, up to the last row's issue time."""
        site = self._history.site
        table = by_source(site.weather).get(source)
        if table is None or "issue_time" not in table:
            return np.empty(0, np.int64)
        issued = pd.DatetimeIndex(table["issue_time"].dropna().unique()).asi8
        arrivals = issued + site.delay_of(source).value
        return arrivals[arrivals <= self._history.nanoseconds(self._issues).max()]

    def covered(self, leads: int) -> Array:
        """(rows, leads): whether valid weather reaches each valid time."""
        issued = self._history.nanoseconds(self._issues)
        valid = self._history.nanoseconds(ahead(self.origins, leads))
        covered = np.zeros(valid.shape, bool)
        for feed in self._history.expected_feeds:
            covered |= feed.covers(issued, valid)
        return covered

    def weather_lost(self, leads: int) -> Array:
        """(rows, leads): where no weather reaches because every source gives less than it did in training."""
        issued = self._history.nanoseconds(self._issues)
        horizon_hours = leads * self._history.step / pd.Timedelta(hours=1)
        all_failing = np.ones(len(self), bool)
        for feed in self._history.expected_feeds:
            all_failing &= feed.is_failing(issued, horizon_hours)
        return ~self.covered(leads) & all_failing[:, None]

    # Declarations, and the state of the inputs

    def available(self, leads: int, declared_by: pd.DatetimeIndex) -> Availability:
        """What had been declared about each row's leads, one after another, by its time in ``declared_by``."""
        valid_times = self._history.times[ahead(self.origins, leads).ravel()]
        return self._history.site.available(valid_times, declared_by.repeat(leads))

    def conditions(self, leads: int) -> Conditions:
        """A record, still empty, of the state that each forecast is made in and of the inputs that it lacks."""
        return Conditions(self._history, self.origins, leads)
