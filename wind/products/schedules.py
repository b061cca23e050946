"""A delivery day's energy per interval, read from the scenarios of its issue time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError
from wind.core.schema import quantile_column
from wind.core.state import Array
from wind.core.times import parse_duration
from wind.products.bids import best_bids
from wind.products.outlook import by_lead
from wind.products.scenarios import Scenarios, quantiles_of

INTERVAL, WHOLE_DAY = "interval", "day"
"""The values of ``period``."""
_UNLIMITED = 1e30


def interval_edges(schedule: Schedule, day: date) -> pd.DatetimeIndex:
    """From one local midnight to the next, in UTC. An interval that does not divide the day is cut short at its end."""
    start, end = schedule.start(day), schedule.start(day + DAY)
    starts = pd.date_range(start, end, freq=parse_duration(schedule.interval), inclusive="left", unit="ns")
    return starts.append(pd.DatetimeIndex([end]))


def megawatt_hours(power: Array, edges: pd.DatetimeIndex) -> Array:
    """Energy = mean power × hours, from ``power`` (intervals, ...) in kW, with the whole day as one more row."""
    energy = (power.T * np.asarray((edges[1:] - edges[:-1]) / pd.Timedelta(hours=1000))).T
    return np.concatenate([energy, energy.sum(axis=0, keepdims=True)])


@dataclass(frozen=True)
class Delivery:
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
    def of(cls, schedule: Schedule, day: date, drawn: Scenarios) -> Self:
        """The day as it was seen at its issue time."""
        time, edges = schedule.issue_time(day), interval_edges(schedule, day)
        rows = [(outlook, outlook.row(time)) for outlook in drawn.outlooks]
        most = drawn.add_up(time, edges, (np.minimum(outlook.ceiling[row], _UNLIMITED) for outlook, row in rows))
        most[most > np.sqrt(_UNLIMITED)] = np.nan
        if schedule.bands and schedule.band_capacity_weight and np.isnan(most).any():
            raise ConfigError(f"Bands are shares of capacity, which '{schedule.site}' lacks; set each capacity_kw.")
        marks = drawn.add_up(time, edges, (by_lead(outlook.table, "fallback")[row] * 1.0 for outlook, row in rows))
        energy, available, marks = (megawatt_hours(each, edges) for each in (drawn.total(time, edges), most, marks))
        return cls(schedule, day, edges, energy, available, marks > 0)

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
