"""Kernel density estimates of the errors, for intervals and for plots."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from wind.core.state import Array
from wind.intervals.base import IntervalMethod

Kernel = Literal["gaussian", "epanechnikov", "triangular"]

# Each kernel has unit variance, so that one bandwidth smooths alike under all three.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda distance: np.exp(-0.5 * distance**2),
    "epanechnikov": lambda distance: np.maximum(1 - distance**2 / 5, 0),
    "triangular": lambda distance: np.maximum(1 - np.abs(distance) / math.sqrt(6), 0),
}
REACH = 6
"""Bandwidths beyond which a kernel counts as zero."""
CELLS = 16
"""Grid cells in a bandwidth."""


def bandwidth(errors: Array) -> float:
    """The kernel's standard deviation by Silverman's robust rule, 0.9 min(std, IQR / 1.349) n^(-1/5).

    The quartiles keep heavy tails from widening it. If they tie, as in a long calm, it is a thousandth of the
    range between the 1st and 99th percentiles.
    """
    if len(errors) < 2:
        return 0.0
    lowest, lower, upper, highest = np.quantile(errors, [0.01, 0.25, 0.75, 0.99])
    silverman = 0.9 * min(errors.std(ddof=1), (upper - lower) / 1.349) * len(errors) ** -0.2
    return float(max(silverman, (highest - lowest) / 1000))


def _distribution(errors: Array, kernel: Kernel) -> tuple[Array, Array]:
    """Rising values and the estimated share of errors below each, from sorted errors, by linear binning."""
    cell = max(bandwidth(errors), 1e-9 * np.abs(errors[len(errors) // 2]), 1e-12) / CELLS
    margin = REACH * CELLS
    # Gaps that no kernel spans are closed up for the convolution, so an outlier does not stretch the grid.
    places = np.append(0, np.cumsum(np.minimum(np.diff(errors) / cell, 2 * margin + 4)))
    left = places.astype(int)
    counts = np.bincount(np.append(left, left + 1), np.append(1 - (places - left), places - left))
    mass = np.cumsum(np.convolve(counts, _SHAPES[kernel](np.arange(-margin, margin + 1) / CELLS)))
    edges = np.arange(-1, len(mass)) - margin + 0.5
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, edges)
    return errors[nearest] + (edges - places[nearest]) * cell, np.append(0, mass / mass[-1])


def density(errors: Array, grid: Array, kernel: Kernel = "gaussian") -> Array:
    """The density of the finite ``errors`` along a rising ``grid`` of two or more values; zero if there are none.

    Each value is the mean over its step of the grid, so a spike narrower than a step keeps its area.
    """
    errors = np.sort(errors[np.isfinite(errors)].astype(float))
    if not len(errors):
        return np.zeros(len(grid))
    middles = (grid[1:] + grid[:-1]) / 2
    edges = np.concatenate([[2 * grid[0] - middles[0]], middles, [2 * grid[-1] - middles[-1]]])
    return np.diff(np.interp(edges, *_distribution(errors, kernel))) / np.diff(edges)


class Kde(IntervalMethod):
    """The quantiles of f(x) = sum(K((x - e) / h)) / (n h) over the n errors e, in their unit (Silverman 1986)."""

    kernel: Kernel = Field("gaussian", description="The shape that each error is spread into.")

    def offsets(self, errors: Array, levels: Array) -> Array:
        if errors[0] == errors[-1]:
            return np.full(len(levels), errors[0])
        values, shares = _distribution(errors, self.kernel)
        return np.interp(levels, shares, values)
