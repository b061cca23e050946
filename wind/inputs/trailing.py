"""Sums, extremes and ages over the window that ends at each position. None of them looks ahead."""

from functools import cache

import numpy as np
import pandas as pd

from wind.core.state import Array

# Both were chosen by hand. They bound how much history a live run has to read.
LONGEST_WINDOW = pd.Timedelta(days=7)
LONGEST_WINDOW_STEPS = 1000


@cache
def steps_in(duration: pd.Timedelta, step: pd.Timedelta) -> int:
    """How many steps last ``duration``; at least one, and no more than the longest window."""
    steps = min(duration, LONGEST_WINDOW) // step
    return int(np.clip(steps, 1, LONGEST_WINDOW_STEPS))


def last_where(holds: Array) -> Array:
    """The latest position, up to each one, at which ``holds``; -1 before the first."""
    return np.maximum.accumulate(np.where(holds, np.arange(len(holds)), -1))


def since(event: Array, most: int) -> Array:
    """Steps since ``event`` last held, up to ``most``."""
    return np.minimum(np.arange(len(event)) - last_where(event), most)


def previous(values: Array, lag: int = 1) -> Array:
    """The value ``lag`` steps before each position; NaN before the start."""
    return np.concatenate([np.full(lag, np.nan), values])[: len(values)]


def running_totals(values: Array) -> Array:
    """Along the last axis, the sums of the first 0, 1, 2... values. NaN counts as 0."""
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    if values.dtype != bool:
        values = np.where(np.isnan(values), 0, values)
    values.cumsum(axis=-1, out=totals[..., 1:])
    return totals


def trailing_sum(values: Array, widths: Array | int) -> Array:
    """The sum of the known ones among the last ``widths`` values."""
    totals = running_totals(values)
    if isinstance(widths, int):
        return totals[1:] - np.concatenate([np.zeros(widths), totals[1:]])[: len(values)]
    return totals[1:] - totals[np.maximum(np.arange(1, len(totals)) - widths, 0)]


def trailing_max(values: Array, width: int, *, skip_gaps: bool = True) -> Array:
    """The highest of the last ``width`` values. Without ``skip_gaps``, it is NaN unless all of them are known."""
    higher = np.fmax if skip_gaps else np.maximum
    covered = 1
    while covered < width:
        lag = min(covered, width - covered)
        values = higher(values, previous(values, lag))
        covered += lag
    return values


def held(values: Array, most: int) -> Array:
    """Each gap filled with the value before it, for up to ``most`` steps."""
    latest = last_where(np.isfinite(values))
    return np.where((latest >= 0) & (np.arange(len(values)) - latest <= most), values[latest], np.nan)


class LatestSamples:
    """At each position, the latest ``count`` steps at which ``is_sample`` holds, among the last ``within`` steps."""

    def __init__(self, is_sample: Array, count: int, within: int) -> None:
        self._is_sample = is_sample
        self._ends = np.cumsum(is_sample)
        too_old = np.concatenate([np.zeros(within, int), self._ends])[: len(is_sample)]
        self._starts = np.maximum(self._ends - count, too_old)

    @property
    def count(self) -> Array:
        return np.asarray(self._ends - self._starts)

    def sum(self, values: Array) -> Array:
        totals = running_totals(values[self._is_sample])
        return np.asarray(totals[self._ends] - totals[self._starts])
