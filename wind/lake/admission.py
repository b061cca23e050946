"""What new rows are checked for against the clock and against the rows that a site has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import MAX_GRID_ROWS, infer_grid
from wind.core.state import Array
from wind.core.steps import step_of
from wind.core.times import format_duration
from wind.core.wording import counted
from wind.lake.lake import CLOCK_SLACK, Lake
from wind.lake.readings import NS_PER_MS
from wind.lake.records import Feed, TimeGrid

FUTURE = "in the future"
"""The reason of such rejections, here and in the readers."""
LONGEST_LEAD = pd.Timedelta(days=400)
"""Seasonal forecasts reach about a year."""
# A few days of rows that lie years before all others come from a logger whose clock was reset. Chosen by hand.
RESET_CLOCK_GAP = pd.Timedelta(days=5 * 365)
RESET_CLOCK_SPAN = pd.Timedelta(days=7)
# As in ``core.steps.snapped``, which rounds the timestamps of longer files.
SHORT_FILE_ROWS = 20
MOST_JITTER_SHARE = 1 / 20
MOST_JITTER = pd.Timedelta(minutes=5)


def _impossible_times(table: pd.DataFrame, feed: Feed) -> Iterator[tuple[str, Array, str]]:
    """A column of times, the rows in which it cannot be right, and the reason."""
    clock = pd.Timestamp.now("UTC")
    latest = {"time": clock + CLOCK_SLACK, "issue_time": clock + CLOCK_SLACK, "valid_time": clock + LONGEST_LEAD}
    for column, limit in latest.items():
        if column in table:
            yield column, table[column].array > limit, FUTURE
    if feed.time_grid is None:
        return
    earliest = pd.Timestamp(feed.time_grid.first_ns, tz="UTC") - RESET_CLOCK_GAP
    if table["time"].iloc[0] < earliest:
        early = table["time"].array < earliest
        is_brief = np.ptp(table["time"][early].array) < RESET_CLOCK_SPAN
        if is_brief and (early.all() or early.mean() < 0.5):
            yield "time", early, "years before every other time"


def without_impossible_times(
    table: pd.DataFrame, feed: Feed, label: str, notices: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows whose timestamps can be right, and the others as rejections.

    The future is that of the machine's clock, not of ``--as-of``: a replay's files rightly run on.
    """
    rejections = []
    kept = np.ones(len(table), bool)
    for column, impossible, reason in _impossible_times(table, feed):
        if (kept & impossible).any():
            times = table[column][kept & impossible].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
            rejections.append(pd.DataFrame({"column": "", "value": times, "reason": reason}))
            notices.append(
                f"{label}: {counted(len(times), 'row')} rejected, first {times.iloc[0]} ({reason}); "
                "check the clock that stamped them."
            )
            kept &= ~impossible
    if not rejections:
        return table, None
    return table[kept], pd.concat(rejections)


def on_feed_grid(table: pd.DataFrame, feed: Feed) -> pd.DataFrame:
    """A short file's rows without the jitter of a logger's clock, which the file alone cannot show."""
    grid = feed.time_grid
    if feed.readings and feed.readings.step_ms:
        grid = TimeGrid(feed.readings.step_ms * NS_PER_MS, feed.readings.last_ms * NS_PER_MS)
    if grid is None or table["time"].nunique() > SHORT_FILE_ROWS:
        return table
    times = pd.DatetimeIndex(table["time"]).as_unit("ns").asi8
    jitter = (times - grid.first_ns + grid.step_ns // 2) % grid.step_ns - grid.step_ns // 2
    on_grid = times - jitter
    is_close = np.abs(jitter).max() <= min(grid.step_ns * MOST_JITTER_SHARE, MOST_JITTER.value)
    if not jitter.any() or not is_close or len(np.unique(on_grid)) < len(np.unique(times)):
        return table
    return table.assign(time=pd.to_datetime(on_grid, unit="ns", utc=True))


def _continues(times: pd.DatetimeIndex, grid: TimeGrid) -> bool:
    """Whether sorted times lie on the grid, after its start, and have its step."""
    positions, remainders = np.divmod(times.asi8 - grid.first_ns, grid.step_ns)
    in_range = positions[0] >= 0 and positions[-1] <= MAX_GRID_ROWS
    return bool(in_range and not remainders.any() and step_of(positions) in (None, 1))


def check_grid(
    lake: Lake,
    site: str,
    table: pd.DataFrame,
    feed: Feed,
    label: str,
    notices: list[str],
    leaving: pd.Series | None = None,
) -> TimeGrid | None:
    """Refuse times that would leave the site unusable, say which will not be used, and return the site's new grid.

    ``leaving`` are stored times that the same ingest takes out.
    """
    times = pd.DatetimeIndex(table["time"]).as_unit("ns")
    if leaving is None and feed.time_grid and _continues(times, feed.time_grid):
        return feed.time_grid
    stored = lake.measurements.read(site, ["time"])
    if len(stored):
        staying = stored["time"] if leaving is None else stored["time"][~stored["time"].isin(leaving)]
        times = times.union(pd.DatetimeIndex(staying))
    if len(times) < 2:
        return None
    step, first = infer_grid(times)
    if (times[-1] - first) // step > MAX_GRID_ROWS:
        raise InputError(
            f"With {label}, site '{site}' would run from {first:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, "
            f"over {MAX_GRID_ROWS:,} steps of {format_duration(step)}; check the stamps."
        )
    if len(stored) > 1:
        earlier_step, _ = infer_grid(pd.DatetimeIndex(stored["time"]))
        if earlier_step != step:
            notices.append(
                f"The step of site '{site}' changes from {format_duration(earlier_step)} to {format_duration(step)}; "
                "its models must be trained again. --resample keeps a longer step."
            )
    off_grid = int(np.count_nonzero((times.asi8 - first.value) % step.value))
    if off_grid:
        notices.append(
            f"{off_grid:,} rows of site '{site}' lie between the points of its {format_duration(step)} grid; "
            "they are stored but not used. --resample averages them onto a grid."
        )
    return TimeGrid(step.value, first.value)


def check_issue_times(table: pd.DataFrame, feed: Feed, label: str, site: str) -> None:
    """Refuse weather that has issue times where its source has none, or the reverse."""
    issued = "issue_time" in table
    if feed.columns and issued != ("issue_time" in feed.columns):
        raise InputError(
            f"{label}: this weather has {'' if issued else 'no '}issue times, unlike what site '{site}' holds of the "
            "same source. Weather without them counts as known in advance, so the two cannot be mixed; give it a "
            "source of its own with --source NAME."
        )
