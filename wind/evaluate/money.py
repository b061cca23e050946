"""The money table: what a schedule earned, beside what other bids would have, and how sure each difference is."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind.config.products import Schedule
from wind.core.state import Array
from wind.evaluate.metrics import ratio
from wind.evaluate.settlement import DELIVERED, IMBALANCE_COST, REVENUE, settle
from wind.evaluate.significance import dependence_span, diebold_mariano, margin
from wind.evaluate.summary import number

BID = "bid"
FEWEST_DAYS = 5
"""Fewer days say too little of how much they vary. Chosen by hand."""


def margin_of_total(by_day: Array) -> float:
    """Half the 95% confidence interval of a sum of daily amounts; NaN if there are too few.

    The days are the samples, since a price spike or a missed front lasts for hours. The variance allows for days that
    resemble the next, as in the Diebold-Mariano test.
    """
    if not by_day.any():
        return 0.0
    if len(by_day) < FEWEST_DAYS:
        return math.nan
    test = diebold_mariano(by_day, dependence_span(1, len(by_day)))
    return margin(by_day.sum(), test.statistic, len(by_day))


def settled_alike(schedule: Schedule, intervals: pd.DataFrame, entries: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """Each entry's ``revenue`` and ``imbalance_cost``, over the intervals in which all of them can be settled."""
    amounts = {entry: settle(schedule, intervals, column) for entry, column in entries.items()}
    is_settled = np.all([each[IMBALANCE_COST].notna() for each in amounts.values()], axis=0)
    return {entry: each[is_settled] for entry, each in amounts.items()}


def money_table(schedule: Schedule, intervals: pd.DataFrame, entries: Mapping[str, str]) -> pd.DataFrame:
    """A row for each of the ``entries``, which name the columns that could have been handed in. One is the ``BID``.

    ``gain`` is how much more the bid earned than that entry, and ``gain_margin`` half its 95% confidence interval.
    ``intervals`` are those of a ``settled`` table. The result is empty if none of them can be settled.
    """
    amounts = settled_alike(schedule, intervals, entries)
    rows = intervals.loc[amounts[BID].index]
    if rows.empty:
        return pd.DataFrame()
    delivered_mwh = rows[DELIVERED].sum()
    table = {}
    for entry, own in amounts.items():
        gain_by_day = (own[IMBALANCE_COST] - amounts[BID][IMBALANCE_COST]).groupby(rows["delivery_day"]).sum()
        totals = {
            REVENUE: own[REVENUE].sum(skipna=False),
            IMBALANCE_COST: own[IMBALANCE_COST].sum(),
            "gain": gain_by_day.sum(),
            "gain_margin": margin_of_total(gain_by_day.to_numpy()),
        }
        table[entry] = {
            "intervals": len(rows),
            DELIVERED: delivered_mwh,
            "imbalance_mwh": (rows[DELIVERED] - rows[entries[entry]]).abs().sum(),
            **totals,
            **{f"{name}_per_mwh": ratio(total, delivered_mwh) for name, total in totals.items()},
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("handed_in")


def with_uncertainty(amount: float, half_width: float, digits: int) -> str:
    """A difference as text, with its margin if it has one."""
    text = number(amount, digits, signed=True)
    return text if math.isnan(half_width) else f"{text} ± {number(half_width, digits)}"


def money_text(money: pd.DataFrame, currency: str = "") -> pd.DataFrame:
    """A ``money_table`` as text."""
    unit = f" ({currency})" if currency else ""
    # Cents matter for a turbine's week, and only clutter a wind farm's year.
    digits = 0 if money[[REVENUE, IMBALANCE_COST]].abs().max().max() >= 100_000 else 2
    rows = []
    for entry, row in money.iterrows():
        cells = {"handed in": entry}
        if money[REVENUE].notna().any():
            cells[f"revenue{unit}"] = number(row[REVENUE], digits)
            cells["revenue/MWh"] = number(row["revenue_per_mwh"], 2)
        cells[f"imbalance cost{unit}"] = number(row[IMBALANCE_COST], digits)
        cells["cost/MWh"] = number(row["imbalance_cost_per_mwh"], 2)
        if entry != BID and row["gain"] == row["gain_margin"] == 0:
            cells[f"bid's gain{unit}"] = "the same"
        elif entry != BID:
            cells[f"bid's gain{unit}"] = with_uncertainty(row["gain"], row["gain_margin"], digits)
            cells["gain/MWh"] = with_uncertainty(row["gain_per_mwh"], row["gain_margin_per_mwh"], 2)
        rows.append(cells)
    return pd.DataFrame(rows).fillna("")
