"""Everything that is known about one site, on its regular time grid."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, HistoryError, InputError, unknown
from wind.core.schema import MEASUREMENTS, TARGET_COLUMNS
from wind.core.state import Array, fingerprint
from wind.core.times import Duration, Instant, format_duration, parse_duration, parse_time

MAX_GRID_ROWS = 20_000_000


def infer_grid(times: pd.DatetimeIndex) -> tuple[pd.Timedelta, pd.Timestamp]:
    """The commonest step between sorted, distinct ``times``, and the first of them on the commonest grid."""
    if len(times) < 2:
        raise HistoryError("At least two measurement times are needed to find the site's step; add more data.")
    ticks = times.as_unit("ns").asi8
    step = int(pd.Series(np.diff(ticks)).mode().iloc[0])
    phases = ticks % step
    return pd.Timedelta(step), times[np.argmax(phases == pd.Series(phases).mode().iloc[0])]


def _utc(values: pd.Series | pd.Index, what: str) -> pd.DatetimeIndex:
    try:
        if pd.api.types.is_numeric_dtype(values):
            raise ValueError("they are plain numbers")
        return pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601")).as_unit("ns")
    except (ValueError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The {what} cannot be read as times ({reason}); give datetimes or ISO text.") from None


def _numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    try:
        return frame.astype(float).replace([np.inf, -np.inf], np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"The {what} must be numbers ({error}); use NaN for what is missing.") from None


def _on_grid(table: pd.DataFrame) -> pd.DataFrame:
    if "time" not in table and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("The measurements have no times; add a 'time' column or a DatetimeIndex.")
    columns = [name for name in MEASUREMENTS if name in table]
    if not columns:
        raise InputError(f"The measurements have no known column; name them from: {', '.join(MEASUREMENTS)}.")
    frame = _numbers(table[columns], "measurements")
    frame.index = _utc(table.get("time", table.index), "measurement times")
    frame = frame[frame.index.notna() & ~frame.index.duplicated(keep="last")].sort_index()
    step, first = infer_grid(frame.index)
    if (frame.index[-1] - first) // step > MAX_GRID_ROWS:
        raise InputError(
            f"The measurements run from {first:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, over {MAX_GRID_ROWS:,} steps "
            f"of {format_duration(step)}; remove the wrong stamp or resample."
        )
    return frame.reindex(pd.date_range(first, frame.index[-1], freq=step, name="time", unit="ns"))


def _weather_table(table: pd.DataFrame) -> pd.DataFrame:
    if "valid_time" not in table:
        raise InputError("The weather has no 'valid_time' column; add one, and 'issue_time' if it is known.")
    keys = [name for name in ("issue_time", "valid_time") if name in table and table[name].notna().any()]
    values = table.drop(columns=["issue_time", "valid_time"], errors="ignore").select_dtypes("number")
    frame = _numbers(values, "weather").assign(**{key: _utc(table[key], f"weather's {key}") for key in keys})
    frame = frame.dropna(subset=keys).drop_duplicates(keys, keep="last").sort_values(keys)
    return frame[[*keys, *values.columns]].reset_index(drop=True)


class Site:
    """A site's measurements, with its weather forecasts, capacity, stoppages and neighbours.

    Args:
        measurements: A ``time`` column or index, and canonical measurement columns. Naive times are UTC.
        name: Goes into the forecast table; it never changes a forecast.
        capacity_kw: Rated power, until the first of ``capacity_changes``.
        capacity_changes: The capacity in kW from each given time onwards.
        exclusions: ``(start, end)`` of curtailments and outages, end excluded; they are left out of training.
        weather: ``valid_time``, optionally ``issue_time``, and numeric columns.
        weather_delay: How long after its issue time a weather run can be used.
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
        weather_delay: Duration = "0h",
        neighbours: Sequence["Site"] = (),
    ) -> None:
        self.name = name
        self.measurements = _on_grid(measurements)
        self.step = pd.Timedelta(self.measurements.index.freq)
        self._origin: pd.Timestamp = self.measurements.index[0]
        self.capacity_kw = capacity_kw
        changes = (capacity_changes or {}).items()
        self.capacity_changes = sorted((parse_time(time, "capacity date"), float(kw)) for time, kw in changes)
        self.exclusions = [(parse_time(start), parse_time(end)) for start, end in exclusions]
        self.weather = None if weather is None or weather.empty else _weather_table(weather)
        self.weather_delay = parse_duration(weather_delay, "weather delay")
        self.neighbours = tuple(neighbours)
        capacities = [kw for _, kw in self.capacity_changes] + ([] if capacity_kw is None else [capacity_kw])
        if not all(0 < kw < np.inf for kw in capacities):
            raise ConfigError(f"The capacity of site '{name}' must be a positive number of kW.")
        if any(end <= start for start, end in self.exclusions):
            raise ConfigError(f"An excluded period of site '{name}' does not end after its start; swap the times.")

    def capacity(self, times: pd.DatetimeIndex) -> Array:
        """Capacity in kW at each time; infinite where none was given."""
        values = np.full(len(times), np.inf if self.capacity_kw is None else float(self.capacity_kw))
        for start, capacity_kw in self.capacity_changes:
            values[times >= start] = capacity_kw
        return values

    def ceiling(self, target: str, times: pd.DatetimeIndex) -> Array:
        """The target's upper physical bound at each time; the lower is 0."""
        return self.capacity(times) if target == "power" else np.full(len(times), np.inf)

    def excluded(self, times: pd.DatetimeIndex) -> Array:
        """Whether each time lies in a curtailment or outage."""
        inside = np.zeros(len(times), bool)
        for start, end in self.exclusions:
            inside |= (times >= start) & (times < end)
        return inside

    def observed(self, target: str) -> pd.Series:
        """What forecasts are scored against: the measured target, clipped to its bounds and never filled."""
        if target not in TARGET_COLUMNS:
            raise unknown("target", target, TARGET_COLUMNS)
        column = TARGET_COLUMNS[target]
        if column not in self.measurements:
            raise HistoryError(f"Site '{self.name}' has no {column}; ingest it, or choose another target.")
        values = self.measurements[column]
        return values.clip(0, self.ceiling(target, values.index))

    def floor(self, time: Instant) -> pd.Timestamp:
        """The latest time on the site's grid that is not after ``time``."""
        return self._origin + (parse_time(time) - self._origin) // self.step * self.step

    def as_of(self, time: Instant) -> Self:
        """The site as it was known at ``time``. It may have no measurements left."""
        now, known = parse_time(time), copy(self)
        known.measurements = self.measurements.loc[:now]
        if self.weather is not None and "issue_time" in self.weather:
            arrived = self.weather[self.weather["issue_time"] + self.weather_delay <= now]
            known.weather = None if arrived.empty else arrived
        known.neighbours = tuple(neighbour.as_of(now) for neighbour in self.neighbours)
        return known

    def with_measurements(self, measurements: pd.DataFrame) -> Self:
        """The same site with other values on the same grid."""
        changed = copy(self)
        changed.measurements = measurements
        return changed

    def fingerprint(self) -> str:
        """A digest of every input, but not of the name."""
        tables = [table for table in (self.measurements, self.weather) if table is not None]
        return fingerprint(
            [(list(table.columns), pd.util.hash_pandas_object(table).to_numpy()) for table in tables],
            [self.capacity_kw, self.capacity_changes, self.exclusions, self.weather_delay],
            [neighbour.fingerprint() for neighbour in self.neighbours],
        )
