"""What a schedule earned: its bids beside the delivered energy, at a market's prices. Energies are in MWh."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.config.products import Schedule
from wind.core.periods import Intervals
from wind.core.schema import DAY_AHEAD, INTRADAY, SHORTFALL, SURPLUS
from wind.core.site import Site
from wind.core.state import Array
from wind.products.bids import imbalance_cost
from wind.products.prices import Prices
from wind.products.schedules import (
    CHANGE,
    INTERVAL,
    KW_PER_MW,
    WHOLE_DAY,
    edges_of,
    hours_of,
    in_market_zone,
    in_order,
    intervals_of,
    standing_bids,
)
from wind.products.totals import MemberPower, members_of, summed_power

DELIVERED = "delivered_mwh"
REVENUE = "revenue"
IMBALANCE_COST = "imbalance_cost"
SETTLED_COLUMNS = (DELIVERED, REVENUE, IMBALANCE_COST)
"""What ``--out`` adds to a schedule's own columns."""
SOLD_DAY_AHEAD = "day_ahead_mwh"
"""Of a revision: the bid of the first schedule for its interval, which was sold at the day-ahead price."""
SOLD_BEFORE = "earlier_mwh"
"""Of a revision: the bid that it replaced."""


def delivered(site: Site, intervals: Intervals) -> Array:
    """The measured energy of a site or a portfolio in each interval; NaN where a part of it is missing."""
    members = (load() for load in members_of(site).values())
    power_kw = summed_power((MemberPower(member, member.observed("power")) for member in members), intervals)
    return power_kw * hours_of(intervals) / KW_PER_MW


def with_earlier_bids(table: pd.DataFrame, earlier: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One day's revision with what had been sold before it. ``earlier`` are the tables that it revises, in order."""
    return table.assign(
        **{
            SOLD_DAY_AHEAD: np.append(standing_bids(earlier[:1], edges_of(table)), np.nan),
            SOLD_BEFORE: table["bid_mwh"] - table[CHANGE],
        }
    )


def settle(schedule: Schedule, rows: pd.DataFrame, column: str = "bid_mwh") -> pd.DataFrame:
    """The ``revenue`` and ``imbalance_cost`` of handing in ``column``, for intervals of a ``settled`` table.

    With the bid b, the delivery y and the day-ahead price p:

        revenue = b p + max(y - b, 0) × surplus price - max(b - y, 0) × shortfall price
        imbalance cost = y p - revenue

    A revision has sold only the first schedule's bid at p, and the rest of b at the intraday price. Without a market
    there is no revenue, and the cost is that of the schedule's fixed costs, if it has any.
    """
    bid = rows[column]
    energy = rows[DELIVERED]
    if DAY_AHEAD not in rows:
        has_costs = schedule.surplus_cost is not None
        cost = imbalance_cost(schedule, energy.to_numpy(), bid.to_numpy()) if has_costs else np.nan
        return pd.DataFrame({REVENUE: np.nan, IMBALANCE_COST: cost}, rows.index)
    if SOLD_DAY_AHEAD in rows:
        sales = rows[SOLD_DAY_AHEAD] * rows[DAY_AHEAD] + (bid - rows[SOLD_DAY_AHEAD]) * rows[INTRADAY]
    else:
        sales = bid * rows[DAY_AHEAD]
    revenue = sales + (energy - bid).clip(lower=0) * rows[SURPLUS] - (bid - energy).clip(lower=0) * rows[SHORTFALL]
    return pd.DataFrame({REVENUE: revenue, IMBALANCE_COST: energy * rows[DAY_AHEAD] - revenue})


def settled(table: pd.DataFrame, schedule: Schedule, site: Site, prices: Prices | None) -> pd.DataFrame:
    """The rows of any number of days of a schedule, with the ``SETTLED_COLUMNS`` and each interval's prices.

    They are NaN where a measurement or a price is missing. A day's row has the sums of its intervals, and so only if
    all of them have a value. Each day of a revision must have been through ``with_earlier_bids``.
    """
    table = table.reset_index(drop=True)
    rows = table[table["period"] == INTERVAL]
    intervals = intervals_of(rows)
    added = pd.DataFrame({DELIVERED: delivered(site, intervals)}, rows.index)
    if prices is not None:
        added = added.join(prices.over(intervals).set_axis(rows.index))
    added = added.join(settle(schedule, rows.join(added)))
    table = table.join(added)

    is_day = table["period"] == WHOLE_DAY
    for column in SETTLED_COLUMNS:
        sums = added[column].groupby(rows["delivery_day"]).agg(lambda values: values.sum(skipna=False))
        table.loc[is_day, column] = table.loc[is_day, "delivery_day"].map(sums)
    return table


def exported(table: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    """What ``--out`` writes of a ``settled`` table: the schedule's own columns, and the ``SETTLED_COLUMNS``."""
    return in_market_zone(table[[*in_order(table).columns, *SETTLED_COLUMNS]], schedule)
