"""A delivery day's energy per interval, read from the scenarios of its issue time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from wind.config.products import Schedule
from wind.core.errors import ConfigError
from wind.core.periods import Intervals, nanoseconds
from wind.core.schema import CONDITION_COLUMNS, quantile_column, quantile_levels
from wind.core.state import Array
from wind.products.bids import best_bids
from wind.products.conditions import JointConditions, joint_conditions
from wind.products.prices import Prices
from wind.products.scenarios import Scenarios, quantiles_of

# The values of the column ``period``.
INTERVAL = "interval"
WHOLE_DAY = "day"
CHANGE = "change_mwh"
LEADING_COLUMNS = (
    "schedule",
    "delivery_day",
    "issue_time",
    "start",
    "end",
    "period",
    "mean_mwh",
    "bid_mwh",
    CHANGE,
    "fallback",
)
KW_PER_MW = 1000


def hours_of(intervals: Intervals) -> Array:
    """The length of each interval in hours."""
    return np.asarray((intervals.ends - intervals.starts) / pd.Timedelta(hours=1).value)


def with_day_total(by_interval: Array) -> Array:
    """``by_interval`` with their sum as one more row."""
    return np.concatenate([by_interval, by_interval.sum(axis=0, keepdims=True)])


def megawatt_hours(power_kw: Array, edges: pd.DatetimeIndex) -> Array:
    """Energy = mean power × hours, from ``power_kw`` (intervals, ...), with the whole day as one more row."""
    return with_day_total((power_kw.T * (hours_of(Intervals.between(edges)) / KW_PER_MW)).T)


def intervals_of(table: pd.DataFrame) -> Intervals:
    """What each row of a schedule's table covers."""
    return Intervals(nanoseconds(table["start"]), nanoseconds(table["end"]))


def edges_of(table: pd.DataFrame) -> pd.DatetimeIndex:
    """The edges of the intervals in one day's table, in UTC."""
    rows = intervals_of(table[table["period"] == INTERVAL])
    return pd.to_datetime(np.append(rows.starts[0], rows.ends), utc=True)


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """A stored schedule with its columns in their usual order."""
    usual = [*LEADING_COLUMNS, *quantile_levels(table.columns), *CONDITION_COLUMNS]
    return table[[name for name in usual if name in table]]


def in_market_zone(table: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    """A schedule's table with its times in the zone of its delivery day."""
    return table.assign(
        **{name: table[name].dt.tz_convert(schedule.timezone) for name in ("issue_time", "start", "end")}
    )


def standing_bids(tables: Sequence[pd.DataFrame], edges: pd.DatetimeIndex) -> Array:
    """The MWh that stand sold between each two ``edges`` after these schedules of one day, the earliest first.

    Each replaces those before it wherever it has an interval. A bid is spread evenly over its interval. The result is
    NaN where none of them has one.
    """
    onto = nanoseconds(edges)
    earlier_edges = [nanoseconds(edges_of(table)) for table in tables]
    pieces = np.unique(np.concatenate([onto, *earlier_edges]))
    pieces = pieces[(pieces >= onto[0]) & (pieces <= onto[-1])]
    power_mw = np.full(len(pieces) - 1, np.nan)
    for table, own_edges in zip(tables, earlier_edges, strict=True):
        rows = table[table["period"] == INTERVAL]
        bid_mw = rows["bid_mwh"].to_numpy(float) / hours_of(intervals_of(rows))
        is_covered = (pieces[:-1] >= own_edges[0]) & (pieces[1:] <= own_edges[-1])
        power_mw[is_covered] = bid_mw[own_edges.searchsorted(pieces[1:][is_covered]) - 1]
    energy = power_mw * hours_of(Intervals(pieces[:-1], pieces[1:]))
    return np.add.reduceat(energy, pieces.searchsorted(onto[:-1]))


@dataclass(frozen=True)
class DeliveryDay:
    """The scenarios of one delivery day. Arrays have a row per interval, and a last one for all of them together."""

    schedule: Schedule
    day: date
    issue_time: pd.Timestamp
    edges: pd.DatetimeIndex
    energy: Array
    """(rows, scenarios) in MWh."""
    available: Array
    """The MWh at the capacity that was known to be available; NaN if a site has no capacity."""
    conditions: JointConditions

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        day: date,
        scenarios: Scenarios,
        *,
        issue_time: pd.Timestamp | None = None,
        handed_in: pd.Timestamp | None = None,
    ) -> Self:
        """The day as it was seen at its gate, or at another ``issue_time``.

        A schedule that is ``handed_in`` later than that lacks the intervals that have begun by then.
        """
        if issue_time is None:
            issue_time = schedule.issue_time(day)
        edges = schedule.edges(day, handed_in)
        available = megawatt_hours(scenarios.available(issue_time, edges), edges)
        available[np.isinf(available)] = np.nan
        if schedule.bands and schedule.band_capacity_weight and np.isnan(available).any():
            raise ConfigError(f"Bands are shares of capacity, which '{schedule.site}' lacks; set each capacity_kw.")
        times = nanoseconds(edges)
        rows = Intervals(np.append(times[:-1], times[0])[None], np.append(times[1:], times[-1])[None])
        of_portfolio = [outlook.name for outlook in scenarios.outlooks] != [schedule.site]
        conditions = joint_conditions(
            scenarios.outlooks, pd.DatetimeIndex([issue_time]), rows, of_portfolio=of_portfolio
        )
        energy = megawatt_hours(scenarios.total(issue_time, edges), edges)
        return cls(schedule, day, issue_time, edges, energy, available, conditions)

    def table(
        self, name: str, quantiles: Sequence[float], prices: Prices | None = None, earlier: Sequence[pd.DataFrame] = ()
    ) -> pd.DataFrame:
        """The schedule's table, with its times in UTC.

        Args:
            prices: Those of the schedule's market. Only what was known at the issue time is used.
            earlier: For a revision, the tables of the schedules that it revises, the earliest first.
        """
        recent_costs = prices.recent_costs(self.issue_time) if prices and self.schedule.bids_by_prices else None
        bids = best_bids(self.schedule, self.energy, self.available, recent_costs)
        columns = {
            "schedule": name,
            "delivery_day": self.day.isoformat(),
            "issue_time": self.issue_time,
            "start": self.edges[:-1].append(self.edges[:1]),
            "end": self.edges[1:].append(self.edges[-1:]),
            "period": [INTERVAL] * (len(self.edges) - 1) + [WHOLE_DAY],
            "mean_mwh": self.energy.mean(axis=1),
            "bid_mwh": bids,
        }
        if self.schedule.revises:
            columns[CHANGE] = with_day_total(bids[:-1] - standing_bids(earlier, self.edges))
        columns["fallback"] = self.conditions.fallback[0]
        for level, values in zip(quantiles, quantiles_of(self.energy, quantiles).T, strict=True):
            columns[quantile_column(level)] = values
        columns["state"] = self.conditions.state[0]
        columns["lacked"] = self.conditions.lacked[0]
        return pd.DataFrame(columns)


def revised_in_turn(
    name: str, schedule: Schedule, day: date, scenarios: Scenarios, prices: Prices | None = None
) -> list[pd.DataFrame]:
    """A day's table of each schedule that ``schedule`` revises, the earliest first, and then its own.

    The ``scenarios`` must have a forecast for each of their gates.
    """
    quantiles = list(scenarios.outlooks[0].levels.values())
    tables: list[pd.DataFrame] = []
    for own_name, own in schedule.chain(name):
        tables.append(DeliveryDay.of(own, day, scenarios).table(own_name, quantiles, prices, tables))
    return tables
