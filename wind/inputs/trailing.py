"""Sums and ages over the spell that ends at each position. Each looks back a bounded way, and never ahead."""

from functools import cache

import numpy as np
import pandas as pd

from wind.core.state import Array

MEMORY_STEPS, MEMORY = 1000, pd.Timedelta(days=7)


@cache
def steps_in(duration: pd.Timedelta | str, step: pd.Timedelta) -> int:
    """How many steps last ``duration``; at least one, and no more than the rules remember."""
    return int(np.clip(min(pd.Timedelta(duration), MEMORY) // step, 1, MEMORY_STEPS))


def last_where(holds: Array) -> Array:
    """The latest position, up to each one, at which ``holds``; -1 before the first."""
    return np.maximum.accumulate(np.where(holds, np.arange(len(holds)), -1))


def since(event: Array, most: int) -> Array:
    """Steps since ``event`` last held, up to ``most``."""
    return np.minimum(np.arange(len(event)) - last_where(event), most)


def trailing_sum(values: Array, widths: Array | int) -> Array:
    """The sum of the known ones among the last ``widths`` values."""
    totals = np.zeros(len(values) + 1)
    np.where(np.isnan(values), 0, values).cumsum(out=totals[1:])
    if isinstance(widths, int):
        return totals[1:] - np.concatenate([np.zeros(widths), totals[1:]])[: len(values)]
    return totals[1:] - totals[np.maximum(np.arange(1, len(totals)) - widths, 0)]


def held(values: Array, most: int) -> Array:
    """Each gap filled with the value before it, for up to ``most`` steps."""
    latest = last_where(np.isfinite(values))
    return np.where((latest >= 0) & (np.arange(len(values)) - latest <= most), values[latest], np.nan)
