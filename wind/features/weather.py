"""Forecast weather on a site's grid, as it was known at each issue time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, DIRECTION, PRESSURE, SPEED, TEMPERATURE
from wind.core.site import Site
from wind.core.state import Array

WIND_LEVELS = (("u100", "v100"), (SPEED, DIRECTION), ("u", "v"), ("u10", "v10"))
"""Nearest to a hub first."""
LONGEST_GAP = pd.Timedelta(hours=12)
"""Values of one run that lie further apart are not interpolated."""
REACH_HOURS = 12
AROUND: dict[str, tuple[int, ...]] = {f"{hours:+d}h": (hours,) for hours in (-3, -2, -1, 1, 2, 3)}
AROUND |= {"before": (-6, -5, -4), "after": (4, 5, 6), "long_before": (-12, -10, -8), "long_after": (8, 10, 12)}
"""The hours from the valid time over which the wind speed is averaged, for each feature."""

Columns = dict[str, Array]


def _quantities(table: pd.DataFrame) -> Columns:
    """Wind as speed and direction per level, shear, air density, and every other column as it is."""
    rest = {name: table[name].to_numpy() for name in table if name not in ("issue_time", "valid_time")}
    levels = []
    for first, second in WIND_LEVELS:
        if first == SPEED and SPEED in rest:
            levels.append((rest.pop(SPEED), np.deg2rad(rest.pop(DIRECTION, np.full(len(table), np.nan)))))
        elif first in rest and second in rest:
            east, north = rest.pop(first), rest.pop(second)
            levels.append((np.hypot(east, north), np.arctan2(-east, -north)))
    found: Columns = {}
    if levels:
        speed, angle = levels[0]
        found = {"speed": speed, "sin": np.sin(angle), "cos": np.cos(angle)}
        if len(levels) > 1:
            low_speed, low_angle = levels[-1]
            shear = np.log((np.abs(speed) + 0.5) / (np.abs(low_speed) + 0.5))
            found |= {"low_speed": low_speed, "shear": shear, "veer": np.sin(angle - low_angle)}
    if TEMPERATURE in rest and PRESSURE in rest and DENSITY not in rest:
        found[DENSITY] = 100 * rest[PRESSURE] / (287.05 * np.maximum(rest[TEMPERATURE] + 273.15, 1))
    return rest | found


def _interpolate(ticks: Array, values: Array, wanted: Array) -> Array:
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(wanted), np.nan)
    ticks, values = ticks[known], values[known]
    after = np.minimum(np.searchsorted(ticks, wanted), len(ticks) - 1)
    close = (ticks[after] == wanted) | (ticks[after] - ticks[np.maximum(after - 1, 0)] <= LONGEST_GAP.value)
    return np.where(close, np.interp(wanted, ticks, values, left=np.nan, right=np.nan), np.nan)


def _views(site: Site, times: pd.DatetimeIndex, rows: Array) -> Iterator[tuple[slice, Columns]]:
    """For each weather run in turn: the (ascending) rows for which it is the latest, and what is known then.

    A run overwrites older ones only where it has values. The arrays are reused from one run to the next.
    """
    if site.weather is None:
        return
    table = site.weather[site.weather["valid_time"].between(times[0] - LONGEST_GAP, times[-1] + LONGEST_GAP)]
    quantities, grid, valid = _quantities(table), times.asi8, pd.DatetimeIndex(table["valid_time"]).asi8
    dated = "issue_time" in table
    issued = pd.DatetimeIndex(table["issue_time"]).asi8 if dated else np.zeros(len(table), np.int64)
    runs, starts = np.unique(issued, return_index=True)
    first_rows = np.searchsorted(grid[rows], runs + site.delay_of().value) if dated else np.zeros(len(runs), int)
    extras = ["run_age", *(["earlier_speed", "consensus_speed"] if "speed" in quantities else [])] if dated else []
    known = {name: np.full(len(grid), np.nan) for name in [*quantities, *extras]}

    bounds, row_bounds = np.append(starts, len(table)), np.append(first_rows, len(rows))
    for index, issue in enumerate(runs):
        run = slice(bounds[index], bounds[index + 1])
        span = slice(np.searchsorted(grid, valid[run][0]), np.searchsorted(grid, valid[run][-1], side="right"))
        fresh = {name: _interpolate(valid[run], values[run], grid[span]) for name, values in quantities.items()}
        if dated:
            fresh["run_age"] = (grid[span] - issue) / 3.6e12
        if "earlier_speed" in known:
            speed, earlier, consensus = fresh["speed"], known["speed"][span], known["consensus_speed"][span]
            fresh["earlier_speed"] = np.where(np.isnan(earlier), speed, earlier)
            fresh["consensus_speed"] = np.where(np.isnan(consensus), speed, (speed + consensus) / 2)
        for name, values in fresh.items():
            np.copyto(known[name][span], values, where=np.isfinite(values))
        if row_bounds[index] < row_bounds[index + 1]:
            yield slice(row_bounds[index], row_bounds[index + 1]), known


def _mean_around(series: Array, positions: Array, offsets: list[int]) -> Array:
    """Where a run ends before an offset, the value at the position itself stands in."""
    values = np.array([series[positions + offset] for offset in offsets])
    return np.where(np.isnan(values), series[positions], values).mean(axis=0)


def weather_at(
    site: Site, issue_times: pd.DatetimeIndex, offsets: Array, *, step: pd.Timedelta | None = None, around: bool = False
) -> Columns:
    """(issue times, offsets) per quantity: the weather ``offsets`` steps from each of the ascending issue times.

    ``step`` is the site's unless given. ``around`` adds the wind in the hours before and after. What no
    run had covered yet is NaN.
    """
    if site.weather is None or not len(issue_times):
        return {}
    step = step or site.step
    hour = pd.Timedelta(hours=1) / step
    margin = int(np.ceil(REACH_HOURS * hour))
    start, end = (offsets.min() - margin) * step, (offsets.max() + margin) * step
    times = pd.date_range(issue_times[0] + min(start, 0 * start), issue_times[-1] + end, freq=step, unit="ns")
    rows = np.asarray((issue_times - times[0]) // step)

    result: Columns = {}
    for served, known in _views(site, times, rows):
        wanted = rows[served, None] + offsets
        positions = np.arange(wanted.min(), wanted.max() + 1)
        found = {name: series[positions] for name, series in known.items()}
        if around and "speed" in known:
            for name, hours in AROUND.items():
                steps = [round(count * hour) for count in hours]
                found[f"speed_{name}"] = _mean_around(known["speed"], positions, steps)
            for name in ("sin", "cos"):
                for side, sign in (("before", -1), ("after", 1)):
                    steps = [round(sign * count * hour) for count in (2, 3, 4)]
                    found[f"{name}_{side}"] = _mean_around(known[name], positions, steps)
        for name, values in found.items():
            if name not in result:
                result[name] = np.full((len(rows), len(offsets)), np.nan, np.float32)
            result[name][served] = values[wanted - positions[0]]
    return result
