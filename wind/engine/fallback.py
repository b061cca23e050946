"""The forecast of last resort. It needs no model, and uses whatever was known at the issue time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError, unknown
from wind.core.schema import DEFAULT_QUANTILES, POWER, TARGET_COLUMNS, check_quantiles
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import Duration, count_steps, parse_duration, valid_times
from wind.engine.forecast_table import IssueTimes, forecast_table, issue_grid
from wind.engine.outages import apply_declared
from wind.inputs.checks.available_power import LEAST_SHARE
from wind.inputs.checks.flags import LIMITS
from wind.inputs.weather import weather_at

HISTORY = pd.Timedelta(days=90)
MEMORY, MEMORY_WITH_WEATHER = pd.Timedelta(hours=24), pd.Timedelta(hours=6)
"""How long the latest value says more than climatology, and more than forecast weather."""
FEWEST = 30
SPEED_BINS = 12
TYPICAL_SPEED_MS = 7.0


def _prior(site: Site, target: str, levels: Array, ceilings: Array) -> Array:
    """With no measurement at all: any power up to capacity, or Rayleigh winds."""
    if target == "wind_speed":
        return np.broadcast_to(
            TYPICAL_SPEED_MS * np.sqrt(-4 / np.pi * np.log1p(-levels)), (*ceilings.shape, len(levels))
        )
    if not np.isfinite(ceilings).all():
        raise HistoryError(f"Site '{site.name}' has no power measured by then and no capacity; give either.")
    return ceilings[..., None] * levels


def _by_weather(
    site: Site, history: pd.Series, issue_times: pd.DatetimeIndex, leads: int, levels: Array
) -> Array | None:
    """The quantiles of past outcomes under like forecast wind; NaN where there is no forecast."""
    coming = weather_at(site, issue_times, np.arange(1, leads + 1)).get("speed")
    past = weather_at(site, history.index, np.array([0])).get("speed") if coming is not None else None
    if coming is None or past is None:
        return None
    pairs = np.column_stack([past[:, 0], history])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < FEWEST * SPEED_BINS:
        return None
    bins = np.array_split(pairs[np.argsort(pairs[:, 0], kind="stable")], SPEED_BINS)
    speeds, table = [part[:, 0].mean() for part in bins], np.array([np.quantile(part[:, 1], levels) for part in bins])
    return np.stack([np.interp(coming, speeds, column) for column in table.T], axis=-1)


def _from_history(site: Site, history: pd.Series, issue_times: pd.DatetimeIndex, leads: int, levels: Array) -> Array:
    """For issue times that share ``history``, which ends with their latest measurement."""
    series = history.to_numpy()
    lags = np.asarray((issue_times - history.index[-1]) // site.step)[:, None] + np.arange(1, leads + 1)
    values = np.tile(np.nanquantile(series, levels), (*lags.shape, 1))
    memory = np.full(lags.shape, MEMORY // site.step)
    if (weather := _by_weather(site, history, issue_times, leads, levels)) is not None:
        covered = np.isfinite(weather[..., 0])
        values[covered], memory[covered] = weather[covered], MEMORY_WITH_WEATHER // site.step
    for lag in np.unique(lags[lags <= memory]):
        moves = series[lag:] - series[:-lag]
        if np.isfinite(moves).sum() >= FEWEST:
            chosen = (lags == lag) & (lags <= memory)
            values[chosen] = series[-1] + np.nanquantile(moves, levels)
            values[chosen, 0] = series[-1]
    return values


def fallback_values(
    site: Site, issue_times: pd.DatetimeIndex, target: str, leads: int, quantiles: Iterable[float]
) -> Array:
    """(issue times, leads, point and quantiles): persistence while it is fresh, then weather or climatology.

    Power is what the whole site could give.
    """
    if target not in TARGET_COLUMNS:
        raise unknown("target", target, TARGET_COLUMNS)
    column, levels = TARGET_COLUMNS[target], np.array([0.5, *quantiles])
    valid = valid_times(issue_times, leads, site.step)
    ceilings = (site.nameplate(valid) if column == POWER else np.full(len(valid), np.inf)).reshape(-1, leads)
    observed = pd.Series(np.nan, site.measurements.index)
    if column in site.measurements:
        observed = site.observed(target).where(
            site.measurements[column].between(*LIMITS.get(column, (-np.inf, np.inf)))
        )
    if column == POWER:
        times = observed.index
        share = site.available(times, times).share(np.nan_to_num(site.nameplate(times)))
        observed = observed / np.where(share < LEAST_SHARE, np.nan, share) if np.isfinite(ceilings).all() else observed
    measured = observed.dropna().index
    counts = measured.searchsorted(issue_times - site.measurement_delay, side="right")
    values = np.empty((*ceilings.shape, len(levels)))
    for count in np.unique(counts):
        chosen = counts == count
        if count < FEWEST and (count == 0 or target == "wind_speed" or np.isfinite(ceilings[chosen]).all()):
            values[chosen] = _prior(site, target, levels, ceilings[chosen])
        else:
            start = min(measured[count - 1] - HISTORY, measured[max(count - 10 * FEWEST, 0)])
            values[chosen] = _from_history(
                site, observed.loc[start : measured[count - 1]], issue_times[chosen], leads, levels
            )
    return np.clip(values, 0, ceilings[..., None])


def fallback_forecast(
    site: Site,
    issue_times: IssueTimes,
    *,
    target: str,
    horizon: Duration,
    quantiles: Iterable[float] = DEFAULT_QUANTILES,
    declared_by: pd.DatetimeIndex | None = None,
) -> pd.DataFrame:
    """A forecast table with every row marked as a fallback, for a site with no usable model."""
    times, levels = issue_grid(site, issue_times), check_quantiles(quantiles)
    values = fallback_values(site, times, target, count_steps(parse_duration(horizon, "horizon"), site.step), levels)
    marked = np.ones(values.shape[:2], bool)
    declared_by = times if declared_by is None else declared_by
    declared = apply_declared(values, site, times, declared_by, max(values.max(), 1)) if target == "power" else ~marked
    return forecast_table(
        site,
        times,
        values,
        marked,
        target=target,
        model="fallback",
        version="none",
        quantiles=levels,
        state=np.where(declared, "declared", "no model"),
    )
