"""Small tables that describe a site's data and a model's errors, for the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from wind.core.schema import DIRECTION, POWER, SPEED
from wind.core.site import Site
from wind.core.state import Array
from wind.evaluate.metrics import central_intervals
from wind.evaluate.scores import Forecasts
from wind.features.phase_space import surrogates, wolf_exponent
from wind.inputs.checks.cleaned import clean
from wind.intervals.cloud import fit_cloud

FLAGS = ("impossible", "frozen", "stop", "outlier", "gap")
# How much the report draws.
_CURVE_POINTS = {"sound": 3000, "flagged": 600}
_FANS = 12
_PATH_POINTS = 288

NEWEST = "newest"
EARLIEST = "earliest"

_SURROGATES = 19
"""The fewest for a one-sided test at 5%."""
_CHAOS_SAMPLES = 3000
_CORRELATED_ROWS = 24
"""A correlation of fewer rows is left out."""


def _spread_out(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    return frame.iloc[:: max(1, math.ceil(len(frame) / most))]


def _correlations(measured: pd.DataFrame, seasons: Mapping[str, Sequence[int]]) -> pd.DataFrame:
    """Pearson's r between the columns in each season. A direction enters as its sine and cosine: 359° is next to 0°."""
    if DIRECTION in measured:
        angles = np.radians(measured[DIRECTION])
        measured = measured.drop(columns=DIRECTION).assign(from_east=np.sin(angles), from_north=np.cos(angles))
    parts = []
    for season, months in seasons.items():
        rows = measured[measured.index.month.isin(months)]
        varying = rows.loc[:, (rows.nunique() > 1) & (rows.count() >= _CORRELATED_ROWS)]
        if len(varying.columns) > 1:
            matrix = varying.corr(min_periods=_CORRELATED_ROWS).rename_axis("first").reset_index()
            parts.append(matrix.melt("first", var_name="second", value_name="correlation").assign(season=season))
    return pd.concat(parts) if parts else pd.DataFrame()


def describe_data(
    site: Site, start: pd.Timestamp, end: pd.Timestamp, seasons: Mapping[str, Sequence[int]]
) -> dict[str, pd.DataFrame]:
    """``quality``: each month's flagged rows. ``power_curve``: a sample of rows with each flag. ``correlations``."""
    measured = site.measurements.loc[start:end]
    table = clean(site.with_measurements(measured)).set_index("time")
    flags = table[[f"flag_{flag}" for flag in FLAGS]].set_axis(list(FLAGS), axis=1)
    marks = flags.assign(filled=table["filled"], excluded=site.excluded(table.index), rows=True)
    tables = {"quality": marks.groupby(table.index.strftime("%Y-%m").rename("month")).sum().reset_index()}
    tables["correlations"] = _correlations(measured[~flags[["impossible", "frozen"]].any(axis=1)], seasons)
    if POWER in measured and SPEED in measured:
        points = measured[[SPEED, POWER]].assign(flag=flags.idxmax(axis=1).where(flags.any(axis=1), "sound")).dropna()
        samples = [
            _spread_out(group, _CURVE_POINTS["sound" if flag == "sound" else "flagged"])
            for flag, group in points.groupby("flag")
        ]
        tables["power_curve"] = pd.concat(samples) if samples else pd.DataFrame()
    return tables


def describe_distribution(values: Array, **labels: object) -> dict[str, pd.DataFrame]:
    """``moments``: shape, the KS test of normality and the cloud model. ``shapes``: the density and the QQ plot."""
    from scipy import stats

    values = values[np.isfinite(values)]
    if len(values) < 8 or np.ptp(values) < 1e-9:
        return {}
    centre = values.mean()
    spread = values.std(ddof=1)
    normality = stats.kstest(values, "norm", (centre, spread), method="asymp")
    moments = {"count": len(values), "mean": centre, "std": spread, "skewness": stats.skew(values)}
    moments |= {"kurtosis": stats.kurtosis(values), "ks": normality.statistic, "ks_p": normality.pvalue}
    low, high = np.quantile(values, [0.005, 0.995])
    counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.5 / 2, 5, 41)), (low, high + 1e-6 * spread))
    scores = np.linspace(-1, 1, 61) * stats.norm.ppf(1 - max(0.001, 0.5 / len(values)))
    density = {"kind": "density", "x": (edges[1:] + edges[:-1]) / 2, "y": counts / np.diff(edges) / len(values)}
    qq = {"kind": "qq", "x": centre + spread * scores, "y": np.quantile(values, stats.norm.cdf(scores))}
    return {
        "moments": pd.DataFrame([labels | moments | asdict(fit_cloud(values))]),
        "shapes": pd.concat([pd.DataFrame(labels | density), pd.DataFrame(labels | qq)]),
    }


def describe_chaos(history: pd.Series, delay: int, dimension: int, seed: int) -> pd.DataFrame:
    """The largest Lyapunov exponent of the latest ``history``, beside those of its surrogates."""
    series = history.dropna().to_numpy()[-_CHAOS_SAMPLES:]
    candidates = [series, *surrogates(series, _SURROGATES, seed=seed)]
    exponents = [wolf_exponent(each, delay, dimension) for each in candidates]
    columns = {"delay": delay, "dimension": dimension, "surrogate": np.arange(len(exponents)) > 0}
    return pd.DataFrame(columns | {"exponent": exponents})


def _bands(levels: tuple[float, ...]) -> dict[str, tuple[float, int, int]]:
    """The central intervals that are nearest to 90% and to 50%."""
    intervals = central_intervals(levels)
    bands = {}
    for name, wanted in (("outer", 90), ("inner", 50)):
        if intervals:
            coverage = min(intervals, key=lambda found: abs(found - wanted))
            bands[name] = (coverage, *intervals.pop(coverage))
    return bands


def describe_path(forecasts: Forecasts) -> pd.DataFrame:
    """The first point forecasts of the last fold, at the first and the last lead, to draw the models side by side."""
    observations = forecasts.observations
    span = list(observations.folds.values())[-1]
    rows = np.arange(span.start, span.stop)[:_PATH_POINTS]
    parts = []
    for lead in sorted({1, observations.leads}):
        table = {
            "lead_minutes": observations.minutes(lead),
            "time": observations.issue_times[rows] + lead * observations.step,
        }
        table |= {"observed": observations.observed[rows, lead - 1], "point": forecasts.point[rows, lead - 1]}
        parts.append(pd.DataFrame(table))
    return pd.concat(parts)


def describe_forecasts(forecasts: Forecasts) -> pd.DataFrame:
    """What the fan charts draw: the first and last lead through time, and whole forecasts one after another.

    The latter have a ``lead_minutes`` of 0 and an ``issue`` number each.
    """
    observations = forecasts.observations
    parts = []
    times = observations.issue_times
    leads = np.arange(observations.leads)

    def take(rows: Array, columns: Array, **labels: object) -> pd.DataFrame:
        table = {"time": times[rows] + (columns + 1) * observations.step, **labels}
        table |= {"observed": observations.observed[rows, columns], "point": forecasts.point[rows, columns]}
        for name, (coverage, low, high) in _bands(forecasts.levels).items():
            table[name] = coverage
            table[f"{name}_low"] = forecasts.quantiles[rows, columns, low]
            table[f"{name}_high"] = forecasts.quantiles[rows, columns, high]
        return pd.DataFrame(table)

    for fold, span in observations.folds.items():
        rows = np.arange(span.start, span.stop)
        for lead in sorted({1, observations.leads}):
            parts.append(take(rows, np.full(len(rows), lead - 1), fold=fold, lead_minutes=observations.minutes(lead)))
    if observations.leads > 1:
        fold, span = list(observations.folds.items())[-1]
        apart = max(1, int(times[span].searchsorted(times[span.start] + observations.leads * observations.step)))
        for issue, row in enumerate(range(span.start, span.stop, apart)[:_FANS]):
            parts.append(take(np.full(len(leads), row), leads, fold=fold, lead_minutes=0.0, issue=float(issue)))
    return pd.concat(parts)


def describe_published(forecasts: Forecasts, measured: pd.Series) -> pd.DataFrame:
    """For each step from the first valid time to the last, the ``NEWEST`` forecast of it beside the measurement.

    Where forecasts overlap, the ``EARLIEST`` follows as another ``choice``. A step without a forecast has blanks.
    """
    observations = forecasts.observations
    rows, columns = np.nonzero(np.isfinite(forecasts.point))
    times = pd.DatetimeIndex(observations.valid_times[rows, columns], tz="UTC")
    grid = pd.date_range(times.min(), times.max(), freq=observations.step, name="time")
    choices = {NEWEST: ~times.duplicated("last")}
    if times.has_duplicates:
        choices[EARLIEST] = ~times.duplicated("first")
    parts = []
    for choice, is_chosen in choices.items():
        cells = rows[is_chosen], columns[is_chosen]
        table = {"lead_minutes": observations.minutes(1) * (cells[1] + 1), "point": forecasts.point[cells]}
        for name, (coverage, low, high) in _bands(forecasts.levels).items():
            table[name] = coverage
            table[f"{name}_low"] = forecasts.quantiles[(*cells, low)]
            table[f"{name}_high"] = forecasts.quantiles[(*cells, high)]
        path = pd.DataFrame(table, times[is_chosen]).reindex(grid)
        parts.append(path.assign(observed=measured.reindex(grid), choice=choice).reset_index())
    return pd.concat(parts)
