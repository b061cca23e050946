"""What to ask Open-Meteo for some runs, and which run each value of its reply came from.

No reply names its run, so only two of its four APIs will do:

- Single Runs gives the run that was asked for, from its start.
- Previous Runs gives, under ``_previous_dayN``, the run that started at floor(valid time, cycle) - N days.

The Forecast and Historical Forecast APIs stitch the first hours of all runs together. Training on those would leak.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wind.core.schema import PRESSURE, TEMPERATURE
from wind.core.state import Array
from wind.weather.allowance import weight
from wind.weather.sources import WeatherModel

Place = tuple[float, float]
"""Latitude and longitude."""
Columns = dict[str, Array]
"""``issue_time`` and ``valid_time`` in Unix nanoseconds, and the values."""
DAY = pd.Timedelta(days=1)
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mp/h": 0.44704, "mph": 0.44704}
_UNITS: dict[str, Mapping[str, tuple[float, float]]] = {
    "wind_speed": {unit: (factor, 0) for unit, factor in _SPEEDS.items()},
    "wind_direction": {"°": (np.pi / 180, 0)},
    "temperature": {"°C": (1, 0), "°F": (5 / 9, -160 / 9)},
    "surface": {"hPa": (1, 0), "Pa": (0.01, 0)},
}
"""A factor and an offset for each unit, by the variable's name without its last word."""
_OTHERS = {"temperature_2m": TEMPERATURE, "surface_pressure": PRESSURE}


def columns_of(model: WeatherModel) -> list[str]:
    """The columns that a model's runs should fill."""
    return [*(f"{part}{height}" for height in model.heights for part in "uv"), *_OTHERS.values()]


@dataclass(frozen=True)
class Request:
    """One whole run, or the slices of several older ones, each over its first ``days``."""

    model: WeatherModel
    runs: tuple[pd.Timestamp, ...]
    days: int

    @property
    def whole(self) -> bool:
        """Whether the run is still to be had in one piece."""
        return self.runs[0] >= self.model.whole_runs_from

    @property
    def host(self) -> str:
        """The API's part of the host name."""
        return "single-runs-api" if self.whole else "previous-runs-api"

    @property
    def _step_h(self) -> int:
        return 1 if self.whole and self.model.hourly_whole_runs else self.model.step_h

    @property
    def _ages(self) -> range:
        return range(1) if self.whole else range(1, min(self.days, 8))

    def _variables(self) -> list[str]:
        names = [f"wind_{part}_{height}m" for height in self.model.heights for part in ("speed", "direction")]
        return [_aged(name, age) for name in (*names, *_OTHERS) for age in self._ages]

    def _dates(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        return (min(self.runs) + DAY).floor("D"), (max(self.runs) + self._ages[-1] * DAY).floor("D")

    @property
    def weight(self) -> float:
        """The calls that it counts for, per place."""
        first, last = self._dates()
        return weight(len(self._variables()), self.days if self.whole else (last - first).days + 1)

    def parameters(self, places: Sequence[Place]) -> dict[str, str]:
        """The query."""
        query = {
            "latitude": ",".join(f"{latitude:.5f}" for latitude, _ in places),
            "longitude": ",".join(f"{(longitude + 180) % 360 - 180:.5f}" for _, longitude in places),
            "models": self.model.name,
            "hourly": ",".join(self._variables()),
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "cell_selection": "nearest",
        }
        if self._step_h > 1:
            # Hours between the steps would be interpolated after stitching, and so from a later run.
            query["temporal_resolution"] = "native"
        if self.whole:
            return query | {"run": f"{self.runs[0]:%Y-%m-%dT%H:%M}", "forecast_days": str(self.days)}
        first, last = self._dates()
        return query | {"start_date": f"{first:%Y-%m-%d}", "end_date": f"{last:%Y-%m-%d}"}

    def read(self, reply: Mapping[str, Any]) -> Columns:
        """One place's rows of the runs that were asked for. A malformed reply raises KeyError, TypeError or ValueError.

        Wind of speed s from the direction d (clockwise from north) becomes u = -s sin d and v = -s cos d, in m/s.
        """
        stamps = np.array(reply["hourly"]["time"])
        if stamps.dtype.kind == "i":
            valid = stamps * 10**9
        else:
            valid = stamps.astype("M8[ns]").view(np.int64) - int(reply.get("utc_offset_seconds", 0)) * 10**9
        cycle = self.model.cycle.value
        parts = []
        for age in self._ages:
            issue = np.full(len(valid), self.runs[0].value) if self.whole else valid // cycle * cycle - age * DAY.value
            values = dict(self._values(reply, age, len(valid)))
            kept = np.isfinite(list(values.values())).any(axis=0)
            if (valid < issue)[kept].any():
                raise ValueError("it begins before the run that was asked for")
            kept &= np.isin(issue, [run.value for run in self.runs]) & (valid % (self._step_h * 3600 * 10**9) == 0)
            parts.append(
                {name: column[kept] for name, column in {"issue_time": issue, "valid_time": valid, **values}.items()}
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _values(self, reply: Mapping[str, Any], age: int, length: int) -> Iterator[tuple[str, Array]]:
        def values(variable: str) -> Array:
            name = _aged(variable, age)
            found = np.array(reply["hourly"].get(name, [None] * length), float)
            if found.shape != (length,):
                raise ValueError(f"its {name} is not as long as its times")
            if not np.isfinite(found).any():
                return np.full(length, np.nan)
            units = _UNITS[variable.rpartition("_")[0]]
            unit = reply["hourly_units"][name]
            if unit not in units:
                raise ValueError(f"its {name} has the unknown unit {unit!r}")
            return found * units[unit][0] + units[unit][1]

        for height in self.model.heights:
            speed = values(f"wind_speed_{height}m")
            angle = values(f"wind_direction_{height}m")
            angle[speed == 0] = 0
            yield f"u{height}", np.round(-speed * np.sin(angle), 4) + 0.0
            yield f"v{height}", np.round(-speed * np.cos(angle), 4) + 0.0
        for variable, column in _OTHERS.items():
            yield column, values(variable)


def _aged(variable: str, age: int) -> str:
    return f"{variable}_previous_day{age}" if age else variable
