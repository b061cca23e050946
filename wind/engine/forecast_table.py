"""The forecast table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, HistoryError
from wind.core.schema import STATES, quantile_column
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import Instant, parse_time, valid_times

IssueTimes = Instant | Iterable[Instant] | None


def issue_grid(site: Site, issue_times: IssueTimes) -> pd.DatetimeIndex:
    """The distinct issue times in order, rounded down to the site's grid. None is when the last measurement arrives."""
    if issue_times is None:
        if site.measurements.empty:
            raise HistoryError(f"Site '{site.name}' has no measurements; give the issue time.")
        return site.measurements.index[-1:] + site.delay_steps * site.step
    if isinstance(issue_times, pd.DatetimeIndex) and not issue_times.hasnans:
        times = issue_times.tz_convert("UTC") if issue_times.tz else issue_times.tz_localize("UTC")
    elif isinstance(issue_times, Iterable) and not isinstance(issue_times, str):
        times = pd.DatetimeIndex([parse_time(time, "issue time") for time in issue_times])
    else:
        times = pd.DatetimeIndex([parse_time(issue_times, "issue time")])
    if times.empty:
        raise ConfigError("No issue time was given; give at least one.")
    start = site.floor(times.min())
    on_grid = start + (times - start) // site.step * site.step
    return on_grid.as_unit("ns").unique().sort_values()


def forecast_table(
    site: Site,
    issue_times: pd.DatetimeIndex,
    values: Array,
    fallback: Array,
    *,
    target: str,
    model: str,
    version: str,
    quantiles: tuple[float, ...],
    state: Array | str = STATES[0],
    lacked: Array | str = "",
) -> pd.DataFrame:
    """A row per issue time and lead, from ``values`` (issue times, leads, point and quantiles)."""
    leads = values.shape[1]
    issued = issue_times.repeat(leads)
    valid = valid_times(issue_times, leads, site.step)
    minutes = (valid.to_numpy("M8[ns]") - issued.to_numpy("M8[ns]")) / np.timedelta64(1, "m")
    return pd.DataFrame(
        {
            "site": site.name,
            "target": target,
            "model": model,
            "model_version": version,
            "issue_time": issued,
            "valid_time": valid,
            "lead_minutes": minutes if (minutes % 1).any() else minutes.astype(np.int64),
            "point": values[..., 0].ravel(),
            "fallback": fallback.ravel(),
            **{quantile_column(level): values[..., place].ravel() for place, level in enumerate(quantiles, start=1)},
            "state": np.broadcast_to(state, fallback.shape).ravel(),
            "lacked": np.broadcast_to(lacked, fallback.shape).ravel(),
        }
    )
