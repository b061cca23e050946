"""What new rows are checked for against the clock and against the rows that a site has."""

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import MAX_GRID_ROWS, infer_grid
from wind.core.steps import step_of
from wind.core.times import format_duration
from wind.core.wording import counted
from wind.lake.lake import CLOCK_SLACK, Feed, Lake

FUTURE = "in the future"
"""The reason of such rejections, here and in the readers."""
LONGEST_LEAD = pd.Timedelta(days=400)
"""Seasonal forecasts reach about a year."""
_RESET_GAP, _RESET_SPAN = pd.Timedelta(days=5 * 365), pd.Timedelta(days=7)
"""A few days of rows that lie years before all others come from a logger whose clock was reset."""


def without_strays(
    table: pd.DataFrame, feed: Feed, named: str, notices: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows whose stamps can be right, and the others as rejections.

    The future is that of the machine's clock, not of ``--as-of``: a replay's files rightly run on.
    """
    now, rejections = pd.Timestamp.now("UTC"), []
    latest = {"time": now + CLOCK_SLACK, "issue_time": now + CLOCK_SLACK, "valid_time": now + LONGEST_LEAD}
    faults = [(key, table[key].array > latest[key], FUTURE) for key in latest if key in table]
    if (
        feed.grid
        and len(table)
        and table["time"].iloc[0] < (early := pd.Timestamp(feed.grid[1], tz="UTC") - _RESET_GAP)
    ):
        old = table["time"].array < early
        if np.ptp(table["time"][old].array) < _RESET_SPAN and (old.all() or (~old).sum() > old.sum()):
            faults.append(("time", old, "years before every other time"))
    kept = np.ones(len(table), bool)
    for key, stray, reason in faults:
        if (kept & stray).any():
            stamps = table[key][kept & stray].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
            rejections.append(pd.DataFrame({"column": "", "value": stamps, "reason": reason}))
            notices.append(
                f"{named}: {counted(len(stamps), 'row')} rejected, first {stamps.iloc[0]} ({reason}); "
                "check the clock that stamped them."
            )
            kept &= ~stray
    return (table[kept], pd.concat(rejections)) if rejections else (table, None)


def check_grid(
    lake: Lake, site: str, table: pd.DataFrame, feed: Feed, named: str, notices: list[str]
) -> tuple[int, int] | None:
    """Refuse times that would leave the site unusable, say which will not be used, and return the site's new grid."""
    new = pd.DatetimeIndex(table["time"]).as_unit("ns")
    if feed.grid:
        step_ns, first_ns = feed.grid
        steps, rests = np.divmod(new.asi8 - first_ns, step_ns)
        # Rows that go on as the earlier ones did need no look at those.
        if not rests.any() and 0 <= steps[0] <= steps[-1] <= MAX_GRID_ROWS and step_of(steps) in (None, 1):
            return feed.grid
    stored = lake.measurements.read(site, ["time"])
    times = new.union(pd.DatetimeIndex(stored["time"])) if len(stored) else new
    if len(times) < 2:
        return None
    step, first = infer_grid(times)
    if (times[-1] - first) // step > MAX_GRID_ROWS:
        raise InputError(
            f"With {named}, site '{site}' would run from {first:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, "
            f"over {MAX_GRID_ROWS:,} steps of {format_duration(step)}; check the stamps."
        )
    if len(stored) > 1 and (before := infer_grid(pd.DatetimeIndex(stored["time"]))[0]) != step:
        notices.append(
            f"The step of site '{site}' changes from {format_duration(before)} to {format_duration(step)}; "
            "its models must be trained again. --resample keeps a longer step."
        )
    if off_grid := int(np.count_nonzero((times.asi8 - first.value) % step.value)):
        notices.append(
            f"{off_grid:,} rows of site '{site}' lie between the points of its {format_duration(step)} grid; "
            "they are stored but not used. --resample averages them onto a grid."
        )
    return step.value, first.value


def check_issue_times(table: pd.DataFrame, feed: Feed, named: str, site: str) -> None:
    """Refuse weather that has issue times where its source has none, or the reverse."""
    issued = "issue_time" in table
    if feed.columns and issued != ("issue_time" in feed.columns):
        raise InputError(
            f"{named}: this weather has {'' if issued else 'no '}issue times, unlike what site '{site}' holds of the "
            "same source. Weather without them counts as known in advance, so the two cannot be mixed; give it a "
            "source of its own with --source NAME."
        )
