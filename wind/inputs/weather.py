"""Forecast weather on a site's grid, as it was known at each issue time."""

from collections.abc import Iterator, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from wind.core.schema import DEFAULT_SOURCE, POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import KEYS, by_source
from wind.inputs.curves import read_curve
from wind.inputs.weather_columns import Columns, plain_quantities, quantities, source_speed

__all__ = ["Columns", "SourceReading", "source_speed", "weather_at"]

LONGEST_GAP = pd.Timedelta(hours=12)
"""Values of one run that lie further apart are not interpolated."""
LONGEST_SEAM = pd.Timedelta(hours=6)
"""Nor are values of different runs."""
REACH_HOURS = 12
AROUND: dict[str, tuple[int, ...]] = {f"{hours:+d}h": (hours,) for hours in (-3, -2, -1, 1, 2, 3)}
AROUND |= {"before": (-6, -5, -4), "after": (4, 5, 6), "long_before": (-12, -10, -8), "long_after": (8, 10, 12)}
"""The hours from the valid time over which the wind speed is averaged, for each feature."""


class SourceReading(TypedDict):
    """How a model reads one weather source."""

    name: str
    columns: list[str] | None
    """What it had in training. None, in a model that recorded no sources, takes ``plain_quantities`` and no seams."""
    hub_height_m: float | None
    rated_kw: float | None
    """What a power forecast is a share of, where the site states no capacity."""
    scale: Array | None
    """(2, knots): from its wind speed to the common scale."""
    offsets: dict[str, float]
    """What brings its other quantities to the common scale."""
    weight: float


def _source(name: str, columns: list[str] | None, hub_height_m: float | None) -> SourceReading:
    return SourceReading(
        name=name, columns=columns, hub_height_m=hub_height_m, rated_kw=None, scale=None, offsets={}, weight=1
    )


UNRECORDED_SOURCE = _source(DEFAULT_SOURCE, None, None)
"""Stands for the one source of a model that recorded none."""


def sources_of(site: Site) -> list[SourceReading]:
    """The site's sources as they are, with equal weights."""
    return [
        _source(name, columns, site.hub_height_m)
        for name, rows in by_source(site.weather).items()
        if (columns := [column for column in rows if column not in KEYS and rows[column].notna().any()])
    ]


def plain_source(site: Site) -> list[SourceReading]:
    """The one source of a model that recorded none: that without a name, or else the oldest."""
    tables = by_source(site.weather)
    names = sorted(tables, key=lambda name: (name != DEFAULT_SOURCE, tables[name]["valid_time"].min()))
    return [_source(name, None, None) for name in names[:1]]


def _interpolate(ticks: Array, values: Array, wanted: Array, longest: pd.Timedelta = LONGEST_GAP) -> Array:
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(wanted), np.nan)
    ticks, values = ticks[known], values[known]
    after = np.minimum(np.searchsorted(ticks, wanted), len(ticks) - 1)
    close = (ticks[after] == wanted) | (ticks[after] - ticks[np.maximum(after - 1, 0)] <= longest.value)
    return np.where(close, np.interp(wanted, ticks, values, left=np.nan, right=np.nan), np.nan)


def _read(site: Site, source: SourceReading, table: pd.DataFrame) -> Columns:
    """The quantities of each row, on the common scale."""
    if source["columns"] is None:
        return plain_quantities(table)
    capacity = site.capacity(pd.DatetimeIndex(table["valid_time"])) if POWER in source["columns"] else np.array(np.inf)
    capacity = np.where(np.isfinite(capacity), capacity, source["rated_kw"] or np.inf)
    found = quantities(table.reindex(columns=source["columns"]), source["hub_height_m"], capacity)
    if source["scale"] is not None:
        found["speed"] = read_curve(source["scale"], found["speed"])
    return found


def _views(
    site: Site, source: SourceReading, table: pd.DataFrame, axis: Array, asked: Array
) -> Iterator[tuple[slice, Columns]]:
    """For each run in turn: the (ascending) ``asked`` times at which it is the latest, and what is known then.

    A run overwrites older ones only where it has values. The arrays on ``axis`` are reused from one run to the next.
    """
    found, valid = _read(site, source, table), pd.DatetimeIndex(table["valid_time"]).asi8
    dated = "issue_time" in table and table["issue_time"].notna().all()
    issued = pd.DatetimeIndex(table["issue_time"]).asi8 if dated else np.zeros(len(table), np.int64)
    runs, starts = np.unique(issued, return_index=True)
    first_rows = np.searchsorted(asked, runs + site.delay_of(source["name"]).value) if dated else 0 * runs
    extras = ["run_age", *(["earlier_speed", "consensus_speed"] if "speed" in found else [])] if dated else []
    known = {name: np.full(len(axis), np.nan) for name in [*found, *extras]}

    bounds, row_bounds = np.append(starts, len(table)), np.append(first_rows, len(asked))
    for index, issue in enumerate(runs):
        if row_bounds[index] == len(asked):
            return
        run = slice(bounds[index], bounds[index + 1])
        span = slice(np.searchsorted(axis, valid[run][0]), np.searchsorted(axis, valid[run][-1], side="right"))
        fresh = {name: _interpolate(valid[run], values[run], axis[span]) for name, values in found.items()}
        if dated:
            covered = source["columns"] is None or np.isfinite(list(fresh.values())).any(axis=0)
            fresh["run_age"] = np.where(covered, (axis[span] - issue) / 3.6e12, np.nan)
        if "earlier_speed" in known:
            speed, earlier, consensus = fresh["speed"], known["speed"][span], known["consensus_speed"][span]
            fresh["earlier_speed"] = np.where(np.isnan(earlier), speed, earlier)
            fresh["consensus_speed"] = np.where(np.isnan(consensus), speed, (speed + consensus) / 2)
            if source["columns"] is not None:
                fresh["earlier_speed"][np.isnan(speed)] = np.nan
        for name, values in fresh.items():
            np.copyto(known[name][span], values, where=np.isfinite(values))
        if row_bounds[index] < row_bounds[index + 1]:
            yield slice(row_bounds[index], row_bounds[index + 1]), known


def _on_grid(known: Columns, axis: Array, grid: Array, *, seams: bool) -> Columns:
    """``seams`` joins the values of different runs, which archives that keep only some leads of each leave apart."""
    near = slice(*np.searchsorted(axis, [grid[0] - LONGEST_SEAM.value, grid[-1] + LONGEST_SEAM.value + 1]))
    places = np.searchsorted(axis, grid)
    found = {name: series[places] for name, series in known.items()}
    for name, values in found.items() if seams else ():
        if (holes := np.isnan(values)).any():
            values[holes] = _interpolate(axis[near], known[name][near], grid[holes], LONGEST_SEAM)
    return found


def _mean_around(series: Array, positions: Array, offsets: list[int]) -> Array:
    """Where a run ends before an offset, the value at the position itself stands in."""
    values = np.array([series[positions + offset] for offset in offsets])
    return np.where(np.isnan(values), series[positions], values).mean(axis=0)


def _around(known: Columns, positions: Array, hour: float) -> Columns:
    found = {
        f"speed_{name}": _mean_around(known["speed"], positions, [round(count * hour) for count in hours])
        for name, hours in AROUND.items()
    }
    for name in ("sin", "cos") if "sin" in known else ():
        for side, sign in (("before", -1), ("after", 1)):
            steps = [round(sign * count * hour) for count in (2, 3, 4)]
            found[f"{name}_{side}"] = _mean_around(known[name], positions, steps)
    return found


def source_at(
    site: Site,
    source: SourceReading,
    table: pd.DataFrame,
    issue_times: pd.DatetimeIndex,
    offsets: Array,
    step: pd.Timedelta,
    *,
    known_at: Array | None = None,
    around: bool = False,
) -> Columns:
    """``weather_at`` for one source, whose rows are ``table``."""
    hour = pd.Timedelta(hours=1) / step
    margin, seams = int(np.ceil(REACH_HOURS * hour)) if around else 0, source["columns"] is not None
    low, high, beyond = offsets.min() - margin, offsets.max() + margin, 2 * LONGEST_GAP
    earliest, latest = issue_times.min(), issue_times.max()
    start, end, origins = earliest + low * step, latest + high * step, issue_times.as_unit("ns").asi8
    known_at = origins if known_at is None else known_at
    order = np.argsort(known_at, kind="stable")
    first_valid, last_valid = earliest + min(offsets.min(), 0) * step, latest + offsets.max() * step
    table = table[table["valid_time"].between(first_valid - beyond, last_valid + beyond)]
    grid = pd.date_range(start, end, freq=step, unit="ns").asi8
    # Every grid time that a seam can reach is on the axis, so that a value does not depend on what else is asked.
    reach = LONGEST_SEAM // step + 1
    axis = grid[0] + step.value * np.arange(-reach, len(grid) + reach)
    axis = np.union1d(axis, pd.DatetimeIndex(table["valid_time"]).asi8)
    rows = (origins - origins.min()) // step.value

    result: Columns = {}
    for span, known in _views(site, source, table, axis, known_at[order]):
        served = order[span]
        first, last = rows[served].min(), rows[served].max()
        near = _on_grid(known, axis, grid[first : last + high - low + 1], seams=seams and "run_age" in known)
        positions = np.arange(margin, last - first + high - low + 1 - margin)
        found = {name: series[positions] for name, series in near.items()}
        found |= _around(near, positions, hour) if around and "speed" in near else {}
        wanted = rows[served, None] - first + offsets - offsets.min()
        for name, values in found.items():
            if name not in result:
                result[name] = np.full((len(rows), len(offsets)), np.nan, np.float32)
            result[name][served] = values[wanted]
    return result


def weighted_mean(values: Sequence[Array], weights: Sequence[float] | Array) -> Array:
    """The mean of the values that are there; NaN where none is."""
    total = sum(weight * np.isfinite(each) for each, weight in zip(values, weights, strict=True))
    summed = sum(weight * np.nan_to_num(each) for each, weight in zip(values, weights, strict=True))
    return np.asarray(summed / np.where(total > 0, total, np.nan), np.float32)


def _consensus(sources: Sequence[SourceReading], each: Sequence[Columns]) -> Columns:
    """Every quantity's mean over the sources that give it, and how their wind speeds disagree."""
    found: Columns = {}
    for name in dict.fromkeys(name for columns in each for name in columns):
        giving = [(source, columns[name]) for source, columns in zip(sources, each, strict=True) if name in columns]
        values = [values + source["offsets"].get(name, 0) for source, values in giving]
        found[name] = weighted_mean(values, [source["weight"] for source, _ in giving])
    if "speed" in found:
        speed, weights = found["speed"], [source["weight"] for source in sources]
        gaps = [columns.get("speed", np.float32("nan")) - speed for columns in each]
        there = np.isfinite(gaps)
        for source, gap, given in zip(sources, gaps, there, strict=True):
            found[f"{source['name']}_departure"] = np.where(given, gap, 0 * speed)
        spread = np.sqrt(weighted_mean([np.square(gap) for gap in gaps], weights))
        found["disagreement"] = np.where(there.sum(axis=0) > 1, spread, np.float32("nan"))
        found["share_present"] = np.average(there, axis=0, weights=weights).astype(np.float32) + 0 * speed
    return found


def weather_at(
    site: Site,
    issue_times: pd.DatetimeIndex,
    offsets: Array,
    *,
    known_at: Array | None = None,
    step: pd.Timedelta | None = None,
    around: bool = False,
    sources: Sequence[SourceReading] | None = None,
) -> Columns:
    """(issue times, offsets) per quantity: the weather ``offsets`` steps from each of the ascending issue times.

    ``step`` is the site's unless given. ``around`` adds the wind in the hours before and after. What no run had
    covered yet is NaN. With several sources, each quantity is the weighted mean of those that give it then.
    ``sources`` are a model's; without them, or at a site that has none of them, the site's own count equally.
    """
    if site.weather is None or not len(issue_times):
        return {}
    tables = by_source(site.weather)

    def is_there(source: SourceReading) -> bool:
        table = tables.get(source["name"])
        return table is not None and (source["columns"] is None or table.columns.isin(source["columns"]).any())

    if sources and sources[0]["columns"] is None:
        sources = plain_source(site)
    if sources is None or not any(map(is_there, sources)):
        sources = sources_of(site)
    step = step or site.step
    each = [
        source_at(site, source, tables[source["name"]], issue_times, offsets, step, known_at=known_at, around=around)
        if is_there(source)
        else {}
        for source in sources
    ]
    return each[0] if len(each) == 1 else _consensus(sources, each)
