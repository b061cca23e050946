"""Errors grouped by the level of their forecast: a turbine errs little when idle or at rated power."""

import numpy as np

from wind.core.state import Array

STRIPS = 10
LEAST_ERRORS = 150
"""In a group. With fewer, its outer quantiles would be noise."""


def level_groups(forecasts: Array) -> tuple[Array, Array]:
    """Overlapping groups of like forecasts: their medians (leads, groups), and who is in them (groups, rows, leads).

    ``forecasts`` is (rows, leads), NaN where no error is known. A group is two neighbouring strips, or one at either
    end. The strips are cut halfway between equal counts and equal widths, so that rare high forecasts get their own.
    """
    rows, leads = forecasts.shape
    anchors = np.full((leads, STRIPS + 1), np.nan)
    members = np.zeros((STRIPS + 1, rows, leads), bool)
    for lead, column in enumerate(forecasts.T):
        count = int(np.isfinite(column).sum())
        if not count:
            continue
        values = np.sort(column)[:count]
        places = np.linspace(0, 1, count) + (values - values[0]) / max(values[-1] - values[0], 1e-12)
        edges = np.searchsorted(places, np.linspace(0, places[-1], STRIPS + 1)[[0, *range(STRIPS + 1), -1]])
        sizes = np.minimum(np.maximum(edges[2:] - edges[:-2] + 1, LEAST_ERRORS), count)
        starts = np.clip((edges[2:] + edges[:-2] + 1 - sizes) // 2, 0, count - sizes)
        # By value and not by rank, so that equal forecasts are in the same groups.
        members[:, :, lead] = (column >= values[starts, None]) & (column <= values[starts + sizes - 1, None])
        anchors[lead] = np.sort([np.median(column[group]) for group in members[:, :, lead]])
    known = np.flatnonzero(np.isfinite(anchors[:, 0]))
    if len(known):
        anchors = np.column_stack([np.interp(np.arange(leads), known, group[known]) for group in anchors.T])
    return anchors, members


def offsets_at(offsets: Array, anchors: Array, forecasts: Array) -> Array:
    """(rows, leads, levels) for ``forecasts`` (rows, leads), from the result of ``IntervalMethod.fit_by_level``.

    Offsets are interpolated linearly between the two anchors around a forecast, and held beyond the outermost.
    """
    leads = np.arange(len(anchors))
    below = np.clip((forecasts[..., None] >= anchors).sum(axis=-1) - 1, 0, anchors.shape[1] - 2)
    low = anchors[leads, below]
    high = anchors[leads, below + 1]
    share = np.clip((forecasts - low) / np.maximum(high - low, 1e-12), 0, 1)[..., None]
    return (1 - share) * offsets[leads, below] + share * offsets[leads, below + 1]
