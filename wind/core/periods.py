"""Periods of time, and how they fall on steps.

A timestamp labels the end of its step. So the period from 06:00 to 09:00 holds the hourly steps 07:00, 08:00 and 09:00.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.core.state import Array


def nanoseconds(times: pd.Series | pd.Index) -> Array:
    """Times as nanoseconds since the epoch. A missing time is the lowest integer, so it precedes all others."""
    values = times.array
    if isinstance(values, pd.arrays.DatetimeArray) and values.unit == "ns":
        return np.array(values.asi8)
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8)


class Intervals(NamedTuple):
    """Many stretches of time, in epoch nanoseconds: a site's steps, or a schedule's intervals.

    They may repeat and come in any order, but none lies strictly inside another.
    """

    starts: Array
    ends: Array

    @classmethod
    def ending_at(cls, times: pd.DatetimeIndex, step: pd.Timedelta) -> Self:
        """The steps that ``times`` label."""
        ends = nanoseconds(times)
        return cls(ends - step.value, ends)

    @classmethod
    def between(cls, edges: pd.DatetimeIndex) -> Self:
        """From each of ``edges`` to the next."""
        times = nanoseconds(edges)
        return cls(times[:-1], times[1:])


class Period(NamedTuple):
    """From ``start`` up to ``end``."""

    start: pd.Timestamp
    end: pd.Timestamp

    def share_of(self, intervals: Intervals) -> Array:
        """How much of each interval lies in the period, from 0 to 1."""
        starts = np.maximum(intervals.starts, self.start.value)
        ends = np.minimum(intervals.ends, self.end.value)
        return np.asarray((np.maximum(ends, starts) - starts) / (intervals.ends - intervals.starts))


FOREVER = pd.Timestamp.max.tz_localize("UTC")
"""The end of a period that has none."""
