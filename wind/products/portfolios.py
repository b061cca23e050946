"""The forecast table of a portfolio's total power."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.config.products import Ramps
from wind.core.schema import STATES
from wind.core.site import Site
from wind.core.state import Array, fingerprint
from wind.engine.forecast_table import forecast_table
from wind.products.outlook import Outlook, by_lead
from wind.products.ramps import RampCounter, with_columns
from wind.products.scenarios import TOTAL_COUNT, Scenarios, quantiles_of

MIXED = "mixed"
"""The ``model`` of a total whose members have different ones."""


def shared_leads(outlooks: Sequence[Outlook], step: pd.Timedelta) -> int:
    """How many steps of a total all its members' forecasts reach."""
    return max(1, min(outlook.step * outlook.leads for outlook in outlooks) // step)


def lead_edges(time: pd.Timestamp, step: pd.Timedelta, leads: int) -> pd.DatetimeIndex:
    """The issue time and each valid time."""
    return pd.to_datetime(time.value + step.value * np.arange(leads + 1), unit="ns", utc=True)


def _conditions(
    outlooks: Sequence[Outlook], issue_times: pd.DatetimeIndex, step: pd.Timedelta, leads: int
) -> tuple[Array, Array, Array]:
    """The total's ``fallback``, ``state`` and ``lacked``: what holds for any member. One that stops only derates it."""
    shape, stopped = (len(issue_times), leads), STATES.index("stopped")
    fallback, running, lacked = np.zeros(shape, bool), np.zeros(shape, bool), np.full(shape, "", object)
    state = np.zeros(shape, int)
    valid = issue_times.as_unit("ns").asi8[:, None] + step.value * np.arange(1, leads + 1)
    for outlook in outlooks:
        rows = outlook.issue_times.searchsorted(issue_times, side="right")[:, None] - 1
        cells = rows, np.minimum((valid - outlook.issue_times.asi8[rows] - 1) // outlook.step.value, outlook.leads - 1)
        marked, inputs = by_lead(outlook.table, "fallback")[cells], by_lead(outlook.table, "lacked")[cells]
        own = pd.Index(STATES).get_indexer(outlook.table["state"]).reshape(-1, outlook.leads)[cells]
        fallback, running, state = fallback | marked, running | (own != stopped), np.maximum(state, own)
        wanting = marked | (inputs != "")
        lacked[wanting] += np.array(
            [
                "".join(f",{outlook.name}: {each.strip()}" for each in (text or "model").split(","))
                for text in inputs[wanting]
            ],
            object,
        )
    state[(state == stopped) & running] = STATES.index("derated")
    return fallback, np.array(STATES, object)[state], np.strings.lstrip(lacked.astype(np.dtypes.StringDType()), ",")


def total_forecast(
    total: Site,
    outlooks: Sequence[Outlook],
    issue_times: pd.DatetimeIndex,
    quantiles: tuple[float, ...],
    ramps: Ramps | None = None,
) -> pd.DataFrame:
    """The forecast table of the sum of the members' scenarios, on the grid of their measured ``total``."""
    drawn, leads = Scenarios(outlooks, TOTAL_COUNT), shared_leads(outlooks, total.step)
    counter = ramps and RampCounter(total, ramps, issue_times, leads)
    values, shares = np.empty((len(issue_times), leads, 1 + len(quantiles))), np.empty((len(issue_times), leads, 2))
    for index, time in enumerate(issue_times):
        paths = drawn.total(time, lead_edges(time, total.step, leads))
        values[index] = quantiles_of(paths, (0.5, *quantiles))
        if counter:
            shares[index] = counter.shares(index, paths)
    fallback, state, lacked = _conditions(outlooks, issue_times, total.step, leads)
    models = {outlook.table["model"].iloc[0] for outlook in outlooks}
    table = forecast_table(
        total,
        issue_times,
        values,
        fallback,
        target="power",
        model=models.pop() if len(models) == 1 else MIXED,
        version=fingerprint([outlook.table["model_version"].iloc[0] for outlook in outlooks]),
        quantiles=quantiles,
        state=state,
        lacked=lacked.astype(object),
    )
    return with_columns(table, shares) if counter else table
