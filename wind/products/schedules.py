"""A delivery day's energy per interval, read from the scenarios of its issue time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError
from wind.core.periods import Intervals, nanoseconds
from wind.core.schema import quantile_column
from wind.core.state import Array
from wind.core.times import parse_duration
from wind.products.bids import best_bids
from wind.products.conditions import joint_conditions
from wind.products.scenarios import Scenarios, quantiles_of

# The values of the column ``period``.
INTERVAL = "interval"
WHOLE_DAY = "day"
KW_PER_MW = 1000


def interval_edges(schedule: Schedule, day: date) -> pd.DatetimeIndex:
    """From one local midnight to the next, in UTC. An interval that does not divide the day is cut short at its end."""
    start = schedule.start(day)
    end = schedule.start(day + DAY)
    starts = pd.date_range(start, end, freq=parse_duration(schedule.interval), inclusive="left", unit="ns")
    return starts.append(pd.DatetimeIndex([end]))


def hours_of(edges: pd.DatetimeIndex) -> Array:
    """The length of each interval in hours."""
    return np.asarray((edges[1:] - edges[:-1]) / pd.Timedelta(hours=1))


def megawatt_hours(power_kw: Array, edges: pd.DatetimeIndex) -> Array:
    """Energy = mean power × hours, from ``power_kw`` (intervals, ...), with the whole day as one more row."""
    energy = (power_kw.T * (hours_of(edges) / KW_PER_MW)).T
    return np.concatenate([energy, energy.sum(axis=0, keepdims=True)])


def table_rows(edges: pd.DatetimeIndex) -> Intervals:
    """What each row of a schedule's table covers: the intervals, and then all of them together."""
    times = nanoseconds(edges)
    return Intervals(np.append(times[:-1], times[0]), np.append(times[1:], times[-1]))


@dataclass(frozen=True)
class DeliveryDay:
    """The scenarios of one delivery day. Arrays have a row per interval, and a last one for the whole day."""

    schedule: Schedule
    day: date
    edges: pd.DatetimeIndex
    energy: Array
    """(rows, scenarios) in MWh."""
    available: Array
    """The MWh at the capacity that was known to be available; NaN if a site has no capacity."""
    fallback: Array

    @classmethod
    def of(cls, schedule: Schedule, day: date, scenarios: Scenarios) -> Self:
        """The day as it was seen at its issue time."""
        time = schedule.issue_time(day)
        edges = interval_edges(schedule, day)
        available = megawatt_hours(scenarios.available(time, edges), edges)
        available[np.isinf(available)] = np.nan
        if schedule.bands and schedule.band_capacity_weight and np.isnan(available).any():
            raise ConfigError(f"Bands are shares of capacity, which '{schedule.site}' lacks; set each capacity_kw.")
        rows = table_rows(edges)
        conditions = joint_conditions(
            scenarios.outlooks,
            pd.DatetimeIndex([time]),
            Intervals(rows.starts[None], rows.ends[None]),
            of_portfolio=[outlook.name for outlook in scenarios.outlooks] != [schedule.site],
        )
        energy = megawatt_hours(scenarios.total(time, edges), edges)
        return cls(schedule, day, edges, energy, available, conditions.fallback[0])

    def table(self, name: str, quantiles: Sequence[float]) -> pd.DataFrame:
        """The schedule's table, with its times in UTC."""
        edges = self.edges
        columns = {
            "schedule": name,
            "delivery_day": self.day.isoformat(),
            "issue_time": self.schedule.issue_time(self.day),
            "start": edges[:-1].append(edges[:1]),
            "end": edges[1:].append(edges[-1:]),
            "period": [INTERVAL] * (len(edges) - 1) + [WHOLE_DAY],
            "mean_mwh": self.energy.mean(axis=1),
            "bid_mwh": best_bids(self.schedule, self.energy, self.available),
            "fallback": self.fallback,
        }
        values = quantiles_of(self.energy, quantiles).T
        return pd.DataFrame(columns | dict(zip(map(quantile_column, quantiles), values, strict=True)))
