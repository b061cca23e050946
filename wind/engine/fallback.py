"""The forecast table of a site that has no usable model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind.core.errors import unknown
from wind.core.schema import DEFAULT_QUANTILES, POWER, TARGET_COLUMNS, check_quantiles
from wind.core.site import Site
from wind.core.times import Duration, count_steps, parse_duration
from wind.engine.forecast_table import IssueTimes, forecast_table, issue_grid
from wind.engine.outages import apply_declared
from wind.engine.predictors.fallback import Fallback
from wind.engine.predictors.protocol import ForecastContext
from wind.inputs.profile import InputProfile
from wind.inputs.view import View, leads_up_to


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
    if target not in TARGET_COLUMNS:
        raise unknown("target", target, TARGET_COLUMNS)
    times = issue_grid(site, issue_times)
    levels = check_quantiles(quantiles)
    leads = count_steps(parse_duration(horizon, "horizon"), site.step)
    start = min([times[0] - site.measurement_delay, *site.measurements.index[:1]]) - site.step
    view = View.of(site, target, InputProfile.blank(), times, start=start, leads=leads)

    unit = view.unit(leads_up_to(leads))
    values = Fallback(levels).predict(view, leads, ForecastContext()) * unit[..., None]
    is_declared = np.zeros(unit.shape, bool)
    if view.column == POWER:
        # Without a stated capacity, the forecast's highest value stands in for it.
        highest_kw = np.maximum(values.max(axis=(1, 2)), 1)[:, None]
        rated_kw = np.where(np.isfinite(view.ceiling(leads)), unit, highest_kw)
        availability = view.available(leads, times if declared_by is None else declared_by)
        is_declared = apply_declared(values, availability, rated_kw)
    return forecast_table(
        site,
        times,
        values,
        np.ones(unit.shape, bool),
        target=target,
        model="fallback",
        version="none",
        quantiles=levels,
        state=np.where(is_declared, "declared", "no model"),
    )
