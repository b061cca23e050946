"""Gap filling that uses only what had arrived by the end of each window."""

import numpy as np
from pydantic import Field

from wind.core.parts import Settings
from wind.core.state import Array
from wind.inputs.trailing import last_where

MAX_GAP = 6


class Cleaning(Settings):
    """How a recipe treats gaps and flagged values. Impossible and frozen ones always count as gaps."""

    max_gap: int = Field(MAX_GAP, ge=0, le=1000, description="The longest gap that is filled, in steps.")
    mask: bool = Field(False, description="Interpolate over stops and power-curve outliers, and do not fit to them.")


class Trace:
    """One series on a regular grid, NaN where it is missing, that hands out finite trailing windows.

    A closed gap of up to ``max_gap`` steps is interpolated, and a longer one takes the value at its far
    side. A gap that is still open at the window's end holds the last value. ``suspect`` values count
    as a gap once a trusted value has followed them; until then they are all there is, and stand.
    """

    def __init__(self, values: Array, max_gap: int = MAX_GAP, suspect: Array | None = None) -> None:
        positions = np.arange(len(values))
        known = np.isfinite(values)
        self.values = values
        self.latest = last_where(known)
        """The position of the latest value at each position; -1 before the first."""
        following = np.minimum.accumulate(np.where(known, positions, len(values))[::-1])[::-1]
        closed = following < len(values)
        self.bridged = ~known & closed & (self.latest >= 0) & (following - self.latest <= max_gap + 1)
        """Where a short gap was interpolated."""
        self.series = values[np.where(closed, following, self.latest)] if known.any() else np.zeros(len(values))
        """Every gap filled with hindsight. It is only safe to read up to ``latest``."""
        if self.bridged.any():
            self.series[self.bridged] = np.interp(positions[self.bridged], positions[known], values[known])
        self._trusted = None if suspect is None else Trace(np.where(suspect, np.nan, values), len(values))

    def lagged(self, rows: Array, lags: Array) -> Array:
        """(rows, lags): the series ``lags`` steps before each row, as it was known at that row."""
        wanted = np.maximum(rows[:, None] - lags, 0)
        latest = self.latest[rows, None]
        values = np.where(latest >= 0, self.series[np.minimum(wanted, latest)], 0.0)
        if self._trusted is None:
            return values
        return np.where(wanted <= self._trusted.latest[rows, None], self._trusted.series[wanted], values)

    def windows(self, rows: Array, width: int) -> Array:
        """(rows, width): the window that ends at each row, oldest first."""
        return self.lagged(rows, np.arange(width)[::-1])

    def age(self, rows: Array) -> Array:
        """Steps since the latest value; infinite before the first."""
        return np.where(self.latest[rows] >= 0, rows - self.latest[rows], np.inf)


class TrailingWindows:
    """The windows that end at some positions of a trace. They are only built when they are asked for."""

    def __init__(self, trace: Trace, ends: Array, width: int) -> None:
        self._trace = trace
        self._ends = ends
        self._width = width

    def take(self, rows: Array | slice) -> Array:
        """(rows, width), oldest first."""
        return self._trace.windows(self._ends[rows], self._width)
