"""A market's prices: when each was known, and what they were over a schedule's intervals. All are per MWh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.config.markets import DEFAULT_PRICE_DELAY
from wind.core.errors import InputError
from wind.core.measurements import as_frame, finite_numbers, utc_times
from wind.core.periods import Intervals, nanoseconds
from wind.core.schema import DAY_AHEAD, IMBALANCE, INTRADAY, KNOWN_FROM, PRICE_COLUMNS, SHORTFALL, SURPLUS
from wind.core.state import Array
from wind.core.times import Duration, parse_duration

SETTLEMENT_PRICES = (DAY_AHEAD, INTRADAY, SURPLUS, SHORTFALL)
"""A single imbalance price is the price of both a surplus and a shortfall."""

# These were chosen by hand.
RECENT_COSTS_SPAN = pd.Timedelta(days=28)
"""Four whole weeks, so that each day of the week counts alike."""
FEWEST_COSTS_SPAN = pd.Timedelta(days=1)
"""Less than this of known prices says nothing of the costs."""
REGULAR_RUN = 6
"""So many equal gaps in a row show the length of a market's periods. Fewer may be missing rows."""
USUAL_PERIOD = pd.Timedelta(hours=1)


def price_table(table: pd.DataFrame) -> pd.DataFrame:
    """``table`` checked: ``time``, ``known_from`` and all ``PRICE_COLUMNS``, in the order in which rows became known.

    ``time`` ends a period. A row with a ``known_from`` corrects those of its time that were known before it.
    """
    table = as_frame(table, "a table of prices")
    if "time" not in table and isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(names="time")
    for name in ("time", DAY_AHEAD):
        if name not in table:
            raise InputError(f"The prices have no column '{name}'; give time, {DAY_AHEAD} and {IMBALANCE}.")
    if IMBALANCE not in table and not (SURPLUS in table and SHORTFALL in table):
        raise InputError(
            f"The prices do not say what a deviation earns; give {IMBALANCE}, or {SURPLUS} and {SHORTFALL}."
        )
    checked = finite_numbers(table.reindex(columns=PRICE_COLUMNS), "prices").reset_index(drop=True)
    checked.insert(0, "time", utc_times(table["time"], "prices' time"))
    known_from = table.get(KNOWN_FROM, pd.Series(None, table.index, object))
    if known_from.isna().all():
        known_from = known_from.astype(object)
    checked.insert(1, KNOWN_FROM, utc_times(known_from, f"prices' {KNOWN_FROM}"))
    checked = checked.dropna(subset="time").drop_duplicates()
    is_ambiguous = (checked.groupby(["time", KNOWN_FROM], dropna=False).transform("nunique") > 1).any(axis="columns")
    if is_ambiguous.any():
        raise InputError(
            f"The prices have different rows for {checked['time'][is_ambiguous].iloc[0]:%Y-%m-%d %H:%M} UTC; "
            f"keep one, or say in a column {KNOWN_FROM} when each became known."
        )
    return checked.sort_values([KNOWN_FROM, "time"], na_position="first", ignore_index=True)


def period_lengths(ends: Array) -> Array:
    """How long each period lasts, from their ascending ``ends``; all in nanoseconds.

    Markets have shortened their periods over the years, so the length is taken from the rows around each. A longer gap
    than those have is made of missing periods.
    """
    if len(ends) < 2:
        return np.full(len(ends), USUAL_PERIOD.value)
    gaps = pd.Series(np.diff(ends))
    run = (gaps != gaps.shift()).cumsum()
    is_regular = gaps.groupby(run).transform("size") >= REGULAR_RUN
    usual = gaps.where(is_regular).ffill().bfill().fillna(gaps.min())
    lengths = np.minimum(gaps, usual).to_numpy(np.int64)
    return np.append(lengths[0], lengths)


def _mean_price(prices: pd.Series, intervals: Intervals) -> Array:
    """The mean over each interval of ``prices`` by the end of their period; NaN where a part of it has none."""
    prices = prices.dropna()
    if prices.empty:
        return np.full(len(intervals.ends), np.nan)
    ends = nanoseconds(prices.index)
    starts = ends - period_lengths(ends)
    first = ends.searchsorted(intervals.starts, side="right")
    counts = starts.searchsorted(intervals.ends) - first

    # One element for each pair of an interval and a period that overlaps it.
    interval = np.repeat(np.arange(len(counts)), counts)
    period = first[interval] + np.arange(len(interval)) - (counts.cumsum() - counts)[interval]
    shared = np.minimum(ends[period], intervals.ends[interval]) - np.maximum(starts[period], intervals.starts[interval])
    shares = shared / (intervals.ends - intervals.starts)[interval]
    is_covered = np.isclose(np.bincount(interval, shares, len(counts)), 1, rtol=1e-9, atol=0)
    return np.where(is_covered, np.bincount(interval, shares * prices.to_numpy()[period], len(counts)), np.nan)


class DeviationCosts(NamedTuple):
    """What a MWh over the bid and a MWh under it lose against the day-ahead price."""

    surplus: float
    shortfall: float


@dataclass(frozen=True, eq=False)
class Prices:
    """The prices of one market."""

    table: pd.DataFrame
    """A ``price_table``."""
    delay: pd.Timedelta
    """How long after its end a period's prices are known, at the earliest."""
    currency: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame, delay: Duration = DEFAULT_PRICE_DELAY, currency: str = "") -> Self:
        return cls(price_table(table), parse_duration(delay, "price delay"), currency)

    def as_of(self, time: pd.Timestamp) -> Self:
        """The prices as they were known at ``time``."""
        is_later = (self.table["time"] > time - self.delay) | (self.table[KNOWN_FROM] > time)
        return replace(self, table=self.table[~is_later])

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The ``SETTLEMENT_PRICES`` by the end of their period, after all corrections."""
        latest = self.table.groupby("time")[list(PRICE_COLUMNS)].last()
        for side in (SURPLUS, SHORTFALL):
            latest[side] = latest[side].fillna(latest[IMBALANCE])
        return latest[list(SETTLEMENT_PRICES)]

    def over(self, intervals: Intervals) -> pd.DataFrame:
        """The mean of each of the ``SETTLEMENT_PRICES`` over each interval; NaN where a part of it has none."""
        return pd.DataFrame({name: _mean_price(self.latest[name], intervals) for name in SETTLEMENT_PRICES})

    def recent_costs(self, gate: pd.Timestamp) -> DeviationCosts | None:
        """The mean costs of the last four weeks of prices that were known at ``gate``.

        None if too few were known, or if the market has a single price. A period in which a deviation gained counts
        as costing nothing, since a bid that went for that gain would be a bet on prices.
        """
        known = self.as_of(gate).table
        priced = known[[SURPLUS, SHORTFALL, IMBALANCE]].notna().any(axis="columns")
        if not priced.any():
            return None
        start = known["time"][priced].max() - RECENT_COSTS_SPAN
        recent = replace(self, table=known[known["time"] > start])
        ends = nanoseconds(recent.latest[[SURPLUS, SHORTFALL]].dropna().index)
        lengths = period_lengths(ends)
        prices = recent.over(Intervals(ends - lengths, ends)).assign(length=lengths).dropna(subset=DAY_AHEAD)
        if prices["length"].sum() < FEWEST_COSTS_SPAN.value or prices[SURPLUS].equals(prices[SHORTFALL]):
            return None
        return DeviationCosts(
            surplus=np.average((prices[DAY_AHEAD] - prices[SURPLUS]).clip(lower=0), weights=prices["length"]),
            shortfall=np.average((prices[SHORTFALL] - prices[DAY_AHEAD]).clip(lower=0), weights=prices["length"]),
        )
