"""What is wrong with a feed although its files can be read. Each problem is found for as long as it lasts."""

import numpy as np
import pandas as pd

from wind.core.problems import Problem
from wind.core.steps import step_of
from wind.core.times import format_duration
from wind.lake import Lake
from wind.lake.records import SiteRecord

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


def changed_step(lake: Lake, site: str, record: SiteRecord, now: pd.Timestamp) -> list[Problem]:
    """A problem if the newest measurements up to ``now`` do not keep to the site's time grid."""
    grid = record.measurements.time_grid
    if grid is None:
        return []
    step = pd.Timedelta(grid.step_ns)
    rows = lake.measurements.read(site, ["time"], since=now - RECENT_STEPS * step)
    if rows.empty:
        return []
    times = pd.DatetimeIndex(rows["time"]).asi8
    times = times[times <= now.value]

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
