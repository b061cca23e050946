"""Which of a site's weather runs pass quality control.

A run is judged once, by itself, by earlier runs, and by the measurements that had arrived at its issue time.
"""

from collections.abc import Mapping
from copy import copy

import numpy as np
import pandas as pd

from wind.core.periods import Period, nanoseconds
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import KEYS, by_source
from wind.inputs.checks.feed import UNKNOWN_GAP_HOURS, RunVerdict, WeatherFeed
from wind.inputs.checks.runs import (
    DAY,
    HOUR,
    LONGEST_COMPARED_LEAD,
    MeasuredOutput,
    Pairs,
    RunArrays,
    window_sums,
    without_impossible_values,
)
from wind.inputs.checks.weather_unit import WINDOW_DAYS, in_other_unit
from wind.inputs.profile import SourceProfile
from wind.inputs.weather_source import LONGEST_GAP

READ_AROUND = 2 * LONGEST_GAP
"""To interpolate and average, features read the weather this far before and after the times that they are for."""
OLDEST_RUN = pd.Timedelta(days=16)
"""The longest runs in common use, those of GFS, reach this far. An older one is judged on what was loaded."""
RECENT_RUN = pd.Timedelta(days=3)
"""A run this young is judged even if it has ended, so that the user can be told what the source last gave."""
RUN_LOOKBACK = (WINDOW_DAYS + 1) * DAY + LONGEST_COMPARED_LEAD
"""How far before its issue time the weather and the output lie that a run's verdict rests on."""
WEATHER_LOOKBACK = READ_AROUND + OLDEST_RUN + RUN_LOOKBACK
"""The same for the verdicts of all runs that bear on a time."""

# These were chosen by hand. `benchmarks/live.py checks` counts their false alerts on real sites.
GOOD_CORRELATION = 0.6
LOST_CORRELATION = 0.05
CORRELATION_WINDOW = pd.Timedelta(days=14)
"""A source that correlated well with the output in training fails once it has lost that over this window."""
LEAST_VARIATION = 0.2
"""Output whose standard deviation is under this share of its mean says nothing about correlation."""


def _measured_until(runs: RunArrays, output: MeasuredOutput) -> Array:
    """For each run, the last timestamp of the output that its verdict may rest on.

    Weather without issue times is first used a horizon before its day, so it is judged as of then.
    """
    if runs.dated:
        return np.asarray(runs.issued - output.delay.value)
    if output.horizon is None:
        return np.full(len(runs), np.iinfo(np.int64).min)
    return np.asarray(runs.issued - (output.horizon + READ_AROUND + output.delay).value)


def _is_uncorrelated(pairs: Pairs, starts: Array, ends: Array) -> Array:
    """Whether the forecast wind has stopped following the output, in each window."""
    x = pairs.speed
    y = pairs.measured
    terms = np.array([np.ones(len(x)), x, y, x * x, y * y, x * y]) * pairs.hours
    hours, *sums = window_sums(pairs.times, terms, starts, ends)
    mean_x, mean_y, mean_xx, mean_yy, mean_xy = np.array(sums) / np.maximum(hours, 1e-9)
    variance_x = mean_xx - mean_x**2
    variance_y = mean_yy - mean_y**2
    correlation = (mean_xy - mean_x * mean_y) / np.sqrt(np.maximum(variance_x * variance_y, 1e-12))
    is_half_measured = hours >= CORRELATION_WINDOW / HOUR / 2
    output_varies = variance_y > (LEAST_VARIATION * mean_y) ** 2 + 1e-9
    return np.asarray(is_half_measured & output_varies & (correlation < LOST_CORRELATION))


def judge_runs(runs: RunArrays, profile: SourceProfile | None, output: MeasuredOutput, first: int = 0) -> Array:
    """The ``RunVerdict`` of each run from the index ``first`` on. The earlier ones only serve as evidence."""
    judged = slice(first, None)
    verdicts = np.select([runs.is_empty, runs.is_flat], [RunVerdict.EMPTY, RunVerdict.FLAT], RunVerdict.VALID)[judged]
    if profile is None or not profile["mean_speed"] or not len(verdicts):
        return verdicts
    has_wind = runs.has_wind[judged]
    is_evidence = runs.has_wind & (runs.issued >= runs.issued[first] - RUN_LOOKBACK.value)
    pairs = runs.pairs(runs.newest_rows(is_evidence), output)
    measured_until = _measured_until(runs, output)

    wrong_unit = in_other_unit(runs, judged, profile, pairs, measured_until)
    verdicts[has_wind & wrong_unit] = RunVerdict.WRONG_UNIT
    if runs.dated and (profile["correlation"] or 0) > GOOD_CORRELATION:
        starts = runs.issued[judged] - CORRELATION_WINDOW.value
        is_uncorrelated = _is_uncorrelated(pairs.while_running(), starts, measured_until[judged])
        verdicts[has_wind & is_uncorrelated] = RunVerdict.UNCORRELATED
    return verdicts


def _screen_source(
    site: Site,
    name: str,
    rows: pd.DataFrame,
    start: pd.Timestamp,
    profile: SourceProfile | None,
    output: MeasuredOutput,
) -> tuple[pd.DataFrame, WeatherFeed]:
    """The rows of a source's valid runs that bear on times from ``start`` on, and its feed."""
    if profile and not set(rows) <= {*KEYS, *profile["columns"]}:
        # No model reads a column that came after training, and it must not displace the wind of earlier runs.
        rows = rows[rows.columns.intersection([*KEYS, *profile["columns"]])]
    rows = without_impossible_values(rows)
    runs = RunArrays.of(rows, profile["columns"] if profile else None, site.hub_height_m)
    _, last_valid = runs.covered_span(runs.given)
    first_reaching = np.searchsorted(last_valid, (start - READ_AROUND).value)
    first_recent = np.searchsorted(runs.issued, (start - RECENT_RUN).value)
    first = int(min(first_reaching, first_recent))
    verdicts = judge_runs(runs, profile, output, first)

    is_valid_run = np.append(np.zeros(first, bool), verdicts == RunVerdict.VALID)
    is_kept = is_valid_run[runs.run]
    is_usable = is_kept & runs.given
    first_valid, reach = runs.covered_span(is_usable)
    feed = WeatherFeed(
        dated=runs.dated,
        issued=runs.issued[first:],
        delay=site.delay_of(name).value,
        verdicts=verdicts,
        valid=np.unique(runs.valid[is_usable]),
        first_valid=first_valid[first:],
        reach=reach[first:],
        gap_hours=profile["gap_hours"] if profile else UNKNOWN_GAP_HOURS,
        usual_reach_hours=profile.get("reach_hours") if profile else None,
    )
    return rows if is_kept.all() else rows[is_kept], feed


def screen(
    site: Site, period: Period, profiles: Mapping[str, SourceProfile], output: MeasuredOutput
) -> tuple[Site, dict[str, WeatherFeed]]:
    """The site with only the valid weather that bears on the ``period``, and each source's feed."""
    screened = copy(site)
    table = site.weather
    if table is None:
        return screened, {}
    valid = nanoseconds(table["valid_time"])
    is_near = (valid >= (period.start - WEATHER_LOOKBACK).value) & (valid <= (period.end + WEATHER_LOOKBACK).value)
    screened.weather = None
    if not is_near.any():
        return screened, {}

    parts = []
    feeds = {}
    for name, rows in by_source(table if is_near.all() else table[is_near]).items():
        kept, feeds[name] = _screen_source(site, name, rows, period.start, profiles.get(name), output)
        if len(kept):
            parts.append(kept.assign(source=name) if "source" in table else kept)
    if parts:
        screened.weather = pd.concat(parts).reindex(columns=table.columns) if "source" in table else parts[0]
    return screened, feeds
