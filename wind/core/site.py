"""Everything that is known about one site, on its regular time grid."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from wind.core.availability import Availability, availability, declarations
from wind.core.errors import ConfigError, HistoryError, unknown
from wind.core.measurements import as_frame, check_power, on_grid
from wind.core.outage_lists import as_known, site_availability
from wind.core.periods import FOREVER, Intervals, Period, nanoseconds
from wind.core.schema import DEFAULT_SOURCE, TARGET_COLUMNS
from wind.core.state import Array, fingerprint
from wind.core.times import Duration, Instant, parse_duration, parse_time
from wind.core.weather_runs import weather_table


class Site:
    """A site's measurements, with its weather forecasts, capacity, stoppages and neighbours.

    Args:
        measurements: A ``time`` column or index, and canonical measurement columns. Naive times are UTC.
        name: Goes into the forecast table, and picks the rows of an ``availability`` that has a ``site`` column.
        capacity_kw: Rated power, until the first of ``capacity_changes``.
        capacity_changes: The capacity in kW from each given time onwards.
        exclusions: ``(start, end)`` of curtailments and outages, end excluded; they are left out of training.
        weather: ``valid_time``, optionally ``issue_time`` and ``source``, and numeric columns.
        weather_delay: How long after its issue time a weather run can be used; one for all sources, or by source.
        measurement_delay: How long after its stamp a measurement arrives.
        availability: ``start``, ``end``, ``available_kw``, and optionally ``known_from``, ``kind``, ``site``,
            ``unit``, ``normal_kw``, ``notice``, ``revision`` and ``status``.
        like: Established sites to learn from while this one's history is short.
        hub_height_m: Chooses among the weather's wind levels.
        checked: The measurements were checked when they were ingested, as a lake's were.
        neighbours: Other sites whose measurements and weather are inputs too. Their order matters.
    """

    def __init__(
        self,
        measurements: pd.DataFrame,
        *,
        name: str = "site",
        capacity_kw: float | None = None,
        capacity_changes: Mapping[Instant, float] | None = None,
        exclusions: Sequence[tuple[Instant, Instant]] = (),
        weather: pd.DataFrame | None = None,
        weather_delay: Duration | Mapping[str, Duration] = "0h",
        neighbours: Sequence["Site"] = (),
        measurement_delay: Duration | None = None,
        availability: pd.DataFrame | None = None,
        like: Sequence["Site"] = (),
        hub_height_m: float | None = None,
        checked: bool = False,
    ) -> None:
        self.name = name
        self.measurements = on_grid(measurements, checked=checked)
        self.step = pd.Timedelta(self.measurements.index.freq)
        self._origin: pd.Timestamp = self.measurements.index[0]
        self.capacity_kw = capacity_kw
        changes = (capacity_changes or {}).items()
        self.capacity_changes = sorted((parse_time(time, "capacity date"), float(kw)) for time, kw in changes)
        self.exclusions = [Period(parse_time(start), parse_time(end)) for start, end in exclusions]
        self.weather = None if weather is None or not len(weather) else weather_table(as_frame(weather, "weather"))
        self.weather_delay = (
            {source: parse_duration(delay, "weather delay") for source, delay in weather_delay.items()}
            if isinstance(weather_delay, Mapping)
            else parse_duration(weather_delay, "weather delay")
        )
        self.neighbours = tuple(neighbours)
        self.like = tuple(like)
        self.hub_height_m = hub_height_m
        self.measurement_delay = parse_duration(measurement_delay or "0h", "measurement delay")
        if capacity_kw is not None and not 0 < capacity_kw < np.inf:
            raise ConfigError(f"The capacity of site '{name}' must be a positive number of kW.")
        if not all(0 <= kw < np.inf for _, kw in self.capacity_changes):
            raise ConfigError(f"A capacity change of site '{name}' is not a number of kW from 0 up; correct it.")
        if any(end <= start for start, end in self.exclusions):
            raise ConfigError(f"An excluded period of site '{name}' does not end after its start; swap the times.")
        self.availability = None
        if availability is not None:
            self.availability = site_availability(as_frame(availability, "availability"), name, capacity_kw)
        if not checked:
            check_power(self.measurements, self.capacity(self.measurements.index))

    @property
    def delay_steps(self) -> int:
        return -(-self.measurement_delay // self.step)

    @property
    def dated_weather(self) -> bool:
        """Whether any weather of the site or of its neighbours has issue times."""
        return any(each.weather is not None and "issue_time" in each.weather for each in (self, *self.neighbours))

    def steps(self, times: pd.DatetimeIndex) -> Intervals:
        """The steps that end at ``times``."""
        return Intervals.ending_at(times, self.step)

    def capacity(self, times: pd.DatetimeIndex) -> Array:
        """The mean capacity in kW over the step that ends at each time; infinite where none was given."""
        return self._mean_capacity(self.steps(times), self.capacity_changes)

    def nameplate(self, times: pd.DatetimeIndex) -> Array:
        """The capacity, but for periods of 0 kW, which are outages of the capacity before them."""
        return self.nameplate_over(self.steps(times))

    def nameplate_over(self, intervals: Intervals) -> Array:
        """``nameplate`` for intervals of any length."""
        return self._mean_capacity(intervals, [(time, kw) for time, kw in self.capacity_changes if kw > 0])

    def capacity_from(self, time: pd.Timestamp) -> float:
        """The capacity in kW just after ``time``; infinite if none was given."""
        changes = [kw for start, kw in self.capacity_changes if start <= time]
        return changes[-1] if changes else self.capacity_kw or np.inf

    def _mean_capacity(self, intervals: Intervals, changes: Sequence[tuple[pd.Timestamp, float]]) -> Array:
        earlier_kw = float(self.capacity_kw or np.inf)
        means = np.full(len(intervals.ends), earlier_kw)
        for start, capacity_kw in changes:
            share = Period(start, FOREVER).share_of(intervals)
            in_part = (share > 0) & (share < 1)
            if np.isfinite(earlier_kw):
                means[in_part] += share[in_part] * (capacity_kw - earlier_kw)
            means[share == 1] = capacity_kw
            earlier_kw = capacity_kw
        return means

    def _closures(self) -> list[Period]:
        """The periods in which the capacity is 0."""
        changes = pairwise([*self.capacity_changes, (FOREVER, np.nan)])
        return [Period(start, end) for (start, capacity_kw), (end, _) in changes if capacity_kw == 0]

    def available(self, times: pd.DatetimeIndex, known_at: pd.DatetimeIndex) -> Availability:
        """What had been declared by each of ``known_at`` about the step that ends at each of ``times``."""
        return self.available_over(self.steps(times), known_at)

    def available_over(self, intervals: Intervals, known_at: pd.DatetimeIndex) -> Availability:
        """``available`` for intervals of any length."""
        return availability(declarations(self.availability, self._closures()), intervals, nanoseconds(known_at))

    def ceiling(self, target: str, times: pd.DatetimeIndex) -> Array:
        """The target's upper physical bound at each time; the lower is 0."""
        return self.capacity(times) if target == "power" else np.full(len(times), np.inf)

    def excluded(self, times: pd.DatetimeIndex) -> Array:
        """Whether any of the step that ends at each time lies in one of the exclusions."""
        return self.excluded_over(self.steps(times))

    def excluded_over(self, intervals: Intervals) -> Array:
        """``excluded`` for intervals of any length."""
        touched = np.zeros(len(intervals.ends), bool)
        for period in self.exclusions:
            touched |= period.share_of(intervals) > 0
        return touched

    def observed(self, target: str) -> pd.Series:
        """What forecasts are scored against: the measured target, clipped to its bounds and never filled."""
        if target not in TARGET_COLUMNS:
            raise unknown("target", target, TARGET_COLUMNS)
        column = TARGET_COLUMNS[target]
        if column not in self.measurements:
            raise HistoryError(f"Site '{self.name}' has no {column}; ingest it, or choose another target.")
        values = self.measurements[column].to_numpy()
        times = self.measurements.index
        return pd.Series(values.clip(0, self.ceiling(target, times)), times, name=column)

    def delay_of(self, source: str = DEFAULT_SOURCE) -> pd.Timedelta:
        """How long after its issue time a run of this weather source can be used."""
        if isinstance(self.weather_delay, dict):
            return self.weather_delay.get(source, pd.Timedelta(0))
        return self.weather_delay

    def floor(self, time: Instant) -> pd.Timestamp:
        """The latest time on the site's grid that is not after ``time``."""
        return self._origin + (parse_time(time) - self._origin) // self.step * self.step

    def as_of(self, time: Instant, declared_by: Instant | None = None) -> Self:
        """The site as it was known at ``time``, with the outages declared by then or by a later ``declared_by``.

        It may have no measurements left.
        """
        now = parse_time(time)
        known = copy(self)
        known.measurements = self.measurements.loc[: now - self.measurement_delay]
        if self.availability is not None:
            known.availability = as_known(self.availability, parse_time(declared_by or now))
        known.weather = self._weather_as_of(now)
        known.neighbours = tuple(neighbour.as_of(now) for neighbour in self.neighbours)
        known.like = tuple(other.as_of(now) for other in self.like)
        return known

    def _weather_as_of(self, now: pd.Timestamp) -> pd.DataFrame | None:
        weather = self.weather
        if weather is None or "issue_time" not in weather:
            return weather
        if isinstance(self.weather_delay, dict) and "source" in weather:
            codes, sources = pd.factorize(weather["source"])
            delay = pd.to_timedelta([self.delay_of(source) for source in sources])[codes]
        else:
            delay = self.delay_of()
        is_to_come = weather["issue_time"] > now - delay
        if is_to_come.all():
            return None
        return weather[~is_to_come] if is_to_come.any() else weather

    def as_delivered(self, now: pd.Timestamp, *, live: bool, declared_by: Instant | None = None) -> Self:
        """The site as it is known at the issue time for ``now``, given what has really been delivered.

        In a live run every stored measurement has arrived, even if sooner than the declared delay says. In a replay,
        later measurements are stored too, so only that delay tells what had.
        """
        issue_time = self.floor(now)
        return self._with_delay_seen(issue_time, now, live=live).as_of(issue_time, declared_by)

    def _with_delay_seen(self, issue_time: pd.Timestamp, now: pd.Timestamp, *, live: bool) -> Self:
        site = copy(self)
        site.neighbours = tuple(other._with_delay_seen(issue_time, now, live=live) for other in self.neighbours)
        times = self.measurements.index
        if len(times) and (live or times[-1] <= now):
            delay_seen = max(issue_time - times[-1], pd.Timedelta(0))
            site.measurement_delay = min(self.measurement_delay, delay_seen)
        return site

    def with_measurements(self, measurements: pd.DataFrame, *, regrid: bool = False) -> Self:
        """The same site with other values, on the same grid or with ``regrid`` on their own."""
        changed = copy(self)
        changed.measurements = measurements
        if regrid:
            changed.step = pd.Timedelta(measurements.index.freq)
            changed._origin = measurements.index[0]
        return changed

    def fingerprint(self) -> str:
        """A digest of every input, but not of the name."""
        tables = [table for table in (self.measurements, self.weather, self.availability) if table is not None]
        return fingerprint(
            [(list(table.columns), pd.util.hash_pandas_object(table).to_numpy()) for table in tables],
            [self.capacity_kw, self.capacity_changes, self.exclusions, self.weather_delay],
            [self.measurement_delay, self.hub_height_m],
            [[other.fingerprint() for other in others] for others in (self.neighbours, self.like)],
        )
