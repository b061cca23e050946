"""One weather source's runs on a site's grid, as they were known at each issue time."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np
import pandas as pd

from wind.core.periods import nanoseconds
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.curves import read_curve
from wind.inputs.weather_columns import Columns, plain_quantities, quantities

HOUR = pd.Timedelta(hours=1)

# All of these were chosen by hand.
LONGEST_GAP = pd.Timedelta(hours=12)
"""Values of one run that lie further apart are not interpolated."""
LONGEST_SEAM = pd.Timedelta(hours=6)
"""Nor are values of different runs."""
SPEED_AROUND: dict[str, tuple[int, ...]] = {
    **{f"{hours:+d}h": (hours,) for hours in (-3, -2, -1, 1, 2, 3)},
    "before": (-6, -5, -4),
    "after": (4, 5, 6),
    "long_before": (-12, -10, -8),
    "long_after": (8, 10, 12),
}
DIRECTION_AROUND = {"before": (-2, -3, -4), "after": (2, 3, 4)}
"""For each quantity that describes the wind around a valid time: the hours from it that are averaged."""
REACH_AROUND = pd.Timedelta(hours=12)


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


def source_at(
    site: Site,
    source: SourceReading,
    table: pd.DataFrame,
    *,
    origins: Array,
    known_at: Array,
    offsets: Array,
    step: pd.Timedelta,
    around: bool,
) -> Columns:
    """(origins, offsets) for each quantity of one source, whose rows are ``table``. Times are epoch nanoseconds."""
    first_origin = origins.min()
    rows = (origins - first_origin) // step.value
    margin = int(np.ceil(REACH_AROUND / step)) if around else 0
    width = offsets.max() - offsets.min() + 2 * margin
    grid = first_origin + step.value * (offsets.min() - margin + np.arange(rows.max() + width + 1))

    first_valid = first_origin + min(offsets.min(), 0) * step.value - 2 * LONGEST_GAP.value
    last_valid = origins.max() + offsets.max() * step.value + 2 * LONGEST_GAP.value
    valid = nanoseconds(table["valid_time"])
    is_near = (valid >= first_valid) & (valid <= last_valid)
    # Every grid time that a seam can reach is on the axis, so that a value does not depend on what else is asked.
    seam_steps = LONGEST_SEAM // step + 1
    axis = np.union1d(grid[0] + step.value * np.arange(-seam_steps, len(grid) + seam_steps), valid[is_near])

    result: Columns = {}
    for served, known in _knowledge(site, source, table[is_near], axis, known_at):
        first = rows[served].min()
        last = rows[served].max()
        has_seams = source["columns"] is not None and "run_age" in known
        on_grid = _on_grid(known, axis, grid[first : last + width + 1], join_seams=has_seams)
        positions = np.arange(margin, last - first + width + 1 - margin)
        found = {name: series[positions] for name, series in on_grid.items()}
        if around and "speed" in on_grid:
            found |= _around(on_grid, positions, steps_per_hour=HOUR / step)
        wanted = rows[served, None] - first + offsets - offsets.min()
        for name, values in found.items():
            if name not in result:
                result[name] = np.full((len(rows), len(offsets)), np.nan, np.float32)
            result[name][served] = values[wanted]
    return result


def _quantities(site: Site, source: SourceReading, table: pd.DataFrame) -> Columns:
    """Of each row, on the common scale."""
    if source["columns"] is None:
        return plain_quantities(table)
    capacity_kw = np.array(np.inf)
    if POWER in source["columns"]:
        stated_kw = site.capacity(pd.DatetimeIndex(table["valid_time"]))
        capacity_kw = np.where(np.isfinite(stated_kw), stated_kw, source["rated_kw"] or np.inf)
    found = quantities(table.reindex(columns=source["columns"]), source["hub_height_m"], capacity_kw)
    if source["scale"] is not None:
        found["speed"] = read_curve(source["scale"], found["speed"])
    return found


def _knowledge(
    site: Site, source: SourceReading, table: pd.DataFrame, axis: Array, known_at: Array
) -> Iterator[tuple[Array, Columns]]:
    """For each run in turn: the indices of ``known_at`` at which it is the newest, and what is known then on ``axis``.

    A run overwrites older ones only where it has values. The arrays are reused from one run to the next. Weather
    without issue times is one run, which has always been there.
    """
    values_by_row = _quantities(site, source, table)
    valid = nanoseconds(table["valid_time"])
    is_dated = "issue_time" in table and table["issue_time"].notna().all()
    names = list(values_by_row)
    if is_dated:
        issue_times, run_starts = np.unique(nanoseconds(table["issue_time"]), return_index=True)
        arrivals = issue_times + site.delay_of(source["name"]).value
        names += ["run_age", "earlier_speed", "consensus_speed"] if "speed" in names else ["run_age"]
    else:
        issue_times, run_starts = np.unique(np.zeros(len(table), np.int64), return_index=True)
        arrivals = np.full(len(issue_times), known_at.min())
    known = {name: np.full(len(axis), np.nan) for name in names}

    order = np.argsort(known_at, kind="stable")
    run_bounds = np.append(run_starts, len(table))
    served_bounds = np.append(np.searchsorted(known_at[order], arrivals), len(order))
    for index, issue_time in enumerate(issue_times):
        if served_bounds[index] == len(order):
            return
        run = slice(run_bounds[index], run_bounds[index + 1])
        span = slice(np.searchsorted(axis, valid[run][0]), np.searchsorted(axis, valid[run][-1], side="right"))
        fresh = {name: _interpolate(valid[run], values[run], axis[span]) for name, values in values_by_row.items()}
        if is_dated:
            older = {name: values[span] for name, values in known.items()}
            fresh |= _beside_older_runs(source, fresh, older, age_hours=(axis[span] - issue_time) / HOUR.value)
        for name, values in fresh.items():
            np.copyto(known[name][span], values, where=np.isfinite(values))
        served = order[served_bounds[index] : served_bounds[index + 1]]
        if len(served):
            yield served, known


def _beside_older_runs(source: SourceReading, fresh: Columns, older: Columns, age_hours: Array) -> Columns:
    """A run's age at each valid time, the wind of the run before it, and a mean in which each run halves the older."""
    is_recorded = source["columns"] is not None
    found = {"run_age": age_hours}
    if is_recorded:
        found["run_age"] = np.where(np.isfinite(list(fresh.values())).any(axis=0), age_hours, np.nan)
    if "speed" in fresh:
        speed = fresh["speed"]
        consensus = older["consensus_speed"]
        found["earlier_speed"] = np.where(np.isnan(older["speed"]), speed, older["speed"])
        found["consensus_speed"] = np.where(np.isnan(consensus), speed, (speed + consensus) / 2)
        if is_recorded:
            found["earlier_speed"][np.isnan(speed)] = np.nan
    return found


def _interpolate(times: Array, values: Array, wanted: Array, longest: pd.Timedelta = LONGEST_GAP) -> Array:
    """Linearly, between known values that lie no further apart than ``longest``."""
    is_known = np.isfinite(values)
    if not is_known.any():
        return np.full(len(wanted), np.nan)
    times = times[is_known]
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    gaps = times[after] - times[np.maximum(after - 1, 0)]
    is_close = (times[after] == wanted) | (gaps <= longest.value)
    return np.where(is_close, np.interp(wanted, times, values[is_known], left=np.nan, right=np.nan), np.nan)


def _on_grid(known: Columns, axis: Array, grid: Array, *, join_seams: bool) -> Columns:
    """Some archives keep only a few leads of each run, which leaves seams between the runs to interpolate."""
    places = np.searchsorted(axis, grid)
    found = {name: series[places] for name, series in known.items()}
    if not join_seams:
        return found
    near = slice(*np.searchsorted(axis, [grid[0] - LONGEST_SEAM.value, grid[-1] + LONGEST_SEAM.value + 1]))
    for name, values in found.items():
        holes = np.isnan(values)
        if holes.any():
            values[holes] = _interpolate(axis[near], known[name][near], grid[holes], LONGEST_SEAM)
    return found


def _around(on_grid: Columns, positions: Array, steps_per_hour: float) -> Columns:
    def mean(name: str, all_hours: tuple[int, ...]) -> Array:
        """Where a run ends before one of the hours, the value at the position itself stands in."""
        series = on_grid[name]
        values = np.array([series[positions + round(hours * steps_per_hour)] for hours in all_hours])
        return np.asarray(np.where(np.isnan(values), series[positions], values).mean(axis=0))

    found = {f"speed_{label}": mean("speed", hours) for label, hours in SPEED_AROUND.items()}
    if "sin" in on_grid:
        for name in ("sin", "cos"):
            found |= {f"{name}_{label}": mean(name, hours) for label, hours in DIRECTION_AROUND.items()}
    return found
