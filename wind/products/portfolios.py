"""The forecast table of a portfolio's total power."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.config.products import Ramps
from wind.core.periods import Intervals, nanoseconds
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.engine.forecast_table import forecast_table
from wind.products.conditions import joint_conditions
from wind.products.outlook import Outlook
from wind.products.ramps import RampCounter, with_columns
from wind.products.scenarios import TOTAL_COUNT, Scenarios, quantiles_of, scenario_table
from wind.products.totals import MemberPower, summed_power

MIXED = "mixed"
"""The ``model`` of a total whose members have different ones."""


def shared_leads(outlooks: Sequence[Outlook], step: pd.Timedelta) -> int:
    """How many steps of a total all its members' forecasts reach."""
    shortest_horizon = min(outlook.step * outlook.leads for outlook in outlooks)
    return max(1, shortest_horizon // step)


def lead_edges(time: pd.Timestamp, step: pd.Timedelta, leads: int) -> pd.DatetimeIndex:
    """The issue time and each valid time."""
    return pd.to_datetime(time.value + step.value * np.arange(leads + 1), unit="ns", utc=True)


def total_scenarios(
    total: Site, outlooks: Sequence[Outlook], issue_times: pd.DatetimeIndex, count: int
) -> pd.DataFrame:
    """The scenario table of the sum of the members."""
    scenarios = Scenarios(outlooks, count)
    leads = shared_leads(outlooks, total.step)
    paths = [scenarios.total(time, lead_edges(time, total.step, leads)) for time in issue_times]
    return scenario_table(total.name, issue_times, total.step, np.stack(paths))


def _measured_total(total: Site, outlooks: Sequence[Outlook], until: pd.Timestamp) -> pd.Series:
    """The sum of the valid measurements that the outlooks hold, on the grid of the ``total``."""
    first = min(outlook.measured.index[0] for outlook in outlooks)
    edges = pd.date_range(total.floor(first), until, freq=total.step)
    members = [MemberPower(outlook.site, outlook.measured) for outlook in outlooks]
    return pd.Series(summed_power(members, Intervals.between(edges)), edges[1:])


def total_forecast(
    total: Site,
    outlooks: Sequence[Outlook],
    issue_times: pd.DatetimeIndex,
    quantiles: tuple[float, ...],
    ramps: Ramps | None = None,
) -> pd.DataFrame:
    """The forecast table of the sum of the members' scenarios. No measurement of ``total`` is read."""
    scenarios = Scenarios(outlooks, TOTAL_COUNT)
    leads = shared_leads(outlooks, total.step)
    counter = None
    if ramps:
        counter = RampCounter(total, _measured_total(total, outlooks, issue_times[-1]), ramps, issue_times, leads)

    values = np.empty((len(issue_times), leads, 1 + len(quantiles)))
    ramp_shares = np.empty((len(issue_times), leads, 2))
    for index, time in enumerate(issue_times):
        paths = scenarios.total(time, lead_edges(time, total.step, leads))
        values[index] = quantiles_of(paths, (0.5, *quantiles))
        if counter:
            ramp_shares[index] = counter.shares(index, paths)

    starts = nanoseconds(issue_times)[:, None] + total.step.value * np.arange(leads)
    conditions = joint_conditions(
        outlooks, issue_times, Intervals(starts, starts + total.step.value), of_portfolio=True
    )
    models = {outlook.table["model"].iloc[0] for outlook in outlooks}
    table = forecast_table(
        total,
        issue_times,
        values,
        conditions.fallback,
        target="power",
        model=models.pop() if len(models) == 1 else MIXED,
        version=fingerprint([outlook.table["model_version"].iloc[0] for outlook in outlooks]),
        quantiles=quantiles,
        state=conditions.state,
        lacked=conditions.lacked,
    )
    if counter:
        return with_columns(table, ramp_shares)
    return table
