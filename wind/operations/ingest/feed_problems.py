"""What is wrong with a feed although its files can be read. Each problem is found for as long as it lasts."""

import numpy as np
import pandas as pd

from wind.config import SiteConfig
from wind.core.periods import nanoseconds
from wind.core.plausibility import ABOVE_CAPACITY, SUSTAINED_ROWS
from wind.core.problems import Problem
from wind.core.schema import POWER
from wind.core.state import Array
from wind.core.steps import step_of
from wind.core.times import format_duration, parse_time
from wind.lake import Lake
from wind.lake.records import SiteRecord, TimeGrid

# All four were chosen by hand.
RECENT_STEPS = 288
"""How far back the newest rows are looked for: two days of ten-minute data. An older feed is stale."""
RECENT_ROWS = 12
"""The newest rows, which show the feed's present step."""
LEAST_OFF_GRID_ROWS = 4
"""Of those. A change from 10 to 15 minutes puts every second row off the grid."""
SPARSE_ROWS = 24
"""So many rows that are on the grid, but never one step apart, show a longer step and not just gaps."""


def future_timestamps(record: SiteRecord) -> list[Problem]:
    """A problem for each file of a feed's latest ingest that had rows of the future."""
    feeds = [record.measurements, *record.weather_feeds().values()]
    files = dict.fromkeys(file for feed in feeds for file in feed.future_files)
    message = "Rows of {} are stamped in the future and were left out; check the clock."
    return [Problem("ingest", file, "future timestamps", message.format(file)) for file in files]


def recent_problems(
    lake: Lake, site: str, settings: SiteConfig, record: SiteRecord, now: pd.Timestamp
) -> list[Problem]:
    """What the newest measurements up to ``now`` show."""
    grid = record.measurements.time_grid
    if grid is None:
        return []
    rows = lake.measurements.read(site, since=now - RECENT_STEPS * pd.Timedelta(grid.step_ns))
    if rows.empty:
        return []
    times = nanoseconds(rows["time"])
    has_come = times <= now.value
    problems = _changed_step(site, times[has_come], grid)
    if POWER in rows:
        problems += _above_capacity(site, times[has_come], rows[POWER].to_numpy()[has_come], settings, record)
    return problems


def _above_capacity(
    site: str, times: Array, power_kw: Array, settings: SiteConfig, record: SiteRecord
) -> list[Problem]:
    """A problem if much of the newest power is far above the capacity that is declared for its time."""
    newest = np.flatnonzero(pd.notna(power_kw))[-RECENT_ROWS:]
    power_kw = power_kw[newest]
    capacity_kw = np.full(len(newest), settings.capacity_kw or record.capacity_kw or np.inf, float)
    for start, changed_kw in sorted((parse_time(time), kw) for time, kw in settings.capacity_changes.items()):
        # A capacity of 0 declares an outage, and does not make the site smaller.
        if changed_kw > 0:
            capacity_kw[times[newest] > start.value] = changed_kw
    above = power_kw > ABOVE_CAPACITY * capacity_kw
    if above.sum() < SUSTAINED_ROWS:
        return []
    message = (
        f"The power of site '{site}' stays near {np.median(power_kw[above]):,.0f} kW, far above its capacity of "
        f"{capacity_kw[above][-1]:,.0f} kW; if the site has grown, add the date to its capacity_changes, "
        "and otherwise check the unit of the feed."
    )
    return [Problem("ingest", POWER, "above capacity", message)]


def _changed_step(site: str, times: Array, grid: TimeGrid) -> list[Problem]:
    """A problem if the newest rows do not keep to the site's time grid."""
    step = pd.Timedelta(grid.step_ns)
    off_grid = np.count_nonzero((times[-RECENT_ROWS:] - grid.first_ns) % grid.step_ns)
    is_sparse = len(times) >= SPARSE_ROWS and np.diff(times[-SPARSE_ROWS:]).min() > grid.step_ns
    if off_grid < LEAST_OFF_GRID_ROWS and not is_sparse:
        return []
    usual = format_duration(step)
    recent_step = pd.Timedelta(step_of(times[-RECENT_ROWS:]))
    if recent_step == step:
        change = f"have moved off its {usual} grid"
    else:
        change = f"now come every {format_duration(recent_step)}, not every {usual}"
    effect = "rows between its steps are not used" if off_grid else "some of its steps stay empty"
    message = (
        f"The measurements of site '{site}' {change}, so {effect}; "
        f'restore the export, or set resample = "{usual}" for the site.'
    )
    return [Problem("ingest", "measurements", "step changed", message)]
