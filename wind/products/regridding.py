"""Moving mean power from a site's steps onto other intervals. Edges in arrays are epoch nanoseconds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.availability import declarations
from wind.core.periods import Intervals
from wind.core.site import Site
from wind.core.state import Array

HIGHEST_LOAD = 1e6
"""A load factor that no forecast reaches. It only closes a table for interpolation."""


def overlap(edges: Array, onto: Array) -> Array:
    """(intervals of ``edges``, intervals of ``onto``): the weights that turn means over the one into the other's.

    The weight of interval i in interval j is the share of j that i covers. The first and the last interval of
    ``edges`` stand for all that lies before and after them.
    """
    edges = np.concatenate([[min(edges[0], onto[0])], edges[1:-1], [max(edges[-1], onto[-1])]])
    shared = np.minimum(edges[1:, None], onto[1:]) - np.maximum(edges[:-1, None], onto[:-1])
    return np.maximum(shared, 0) / np.diff(onto)


def mean_over(series: pd.Series, step: pd.Timedelta, intervals: Intervals) -> Array:
    """The mean over each interval of a series whose value at a time is the mean over the ``step`` before it.

    It is NaN wherever a part of the interval is missing. The series lies on a regular grid.
    """
    if series.empty:
        return np.full(len(intervals.ends), np.nan)
    values = series.to_numpy(float)
    origin = (series.index[0] - step).value
    starts_in_steps = (intervals.starts - origin) / step.value
    ends_in_steps = (intervals.ends - origin) / step.value

    def means(by_step: Array) -> Array:
        running_total = np.append(0, np.cumsum(by_step))
        steps = np.arange(len(running_total))
        at_starts = np.interp(starts_in_steps, steps, running_total, left=np.nan, right=np.nan)
        at_ends = np.interp(ends_in_steps, steps, running_total, left=np.nan, right=np.nan)
        return (at_ends - at_starts) / (ends_in_steps - starts_in_steps)

    is_complete = means(np.isnan(values)) == 0
    return np.where(is_complete, means(np.nan_to_num(values)), np.nan)


class PowerPieces(NamedTuple):
    """Mean power between each two ``edges``, as (pieces, ...) in kW."""

    edges: Array
    power_kw: Array


def _changes(site: Site, known_at: pd.Timestamp, start: int, end: int) -> Array:
    """The times between ``start`` and ``end`` at which the capacity, an outage or a set point changes."""
    times = [time.value for time, _ in site.capacity_changes]
    for declaration in declarations(site.availability, ()):
        if declaration.stands_at(known_at.value):
            times += [declaration.start, declaration.end]
    return np.array([time for time in times if start < time < end], np.int64)


def most_power(site: Site, known_at: pd.Timestamp, onto: Array) -> Array:
    """The highest mean power in kW between each two of ``onto``, by what was known; infinite without a capacity."""
    edges = np.union1d(onto, _changes(site, known_at, onto[0], onto[-1]))
    pieces = Intervals(edges[:-1], edges[1:])
    availability = site.available_over(pieces, pd.DatetimeIndex([known_at]).repeat(len(edges) - 1))
    most_kw = availability.most_kw(site.nameplate_over(pieces))
    return np.add.reduceat(most_kw * np.diff(edges), edges.searchsorted(onto[:-1])) / np.diff(onto)


def _load_factors(mean_kw: Array, shares: Array, full_kw: Array, limit_kw: Array) -> Array:
    """The load factors u that give a step these means: invert Σ share × min(u × full, limit) over its pieces."""
    is_limited = np.isfinite(limit_kw) & (full_kw > 0)
    loads = np.unique([0, *(limit_kw[is_limited] / full_kw[is_limited]), HIGHEST_LOAD])
    means_kw = np.minimum(np.outer(loads, full_kw), limit_kw) @ shares
    return np.interp(mean_kw, means_kw, loads)


def within_steps(site: Site, known_at: pd.Timestamp, steps: PowerPieces, onto: Array) -> PowerPieces:
    """A forecast's steps, cut wherever the availability changes inside one, if that matters for the intervals ``onto``.

    An hour with an outage in its second half has all of its energy in the first. The wind is taken to be steady through
    a step, and each step keeps its energy. What lies after the last step has the wind of the last that could produce.
    """
    if np.isin(onto, steps.edges).all():
        return steps
    end = max(steps.edges[-1], onto[-1])
    changes = _changes(site, known_at, steps.edges[0], end)
    if np.isin(changes, steps.edges[:-1]).all():
        return steps

    edges = np.unique(np.concatenate([steps.edges, changes, [end]]))
    pieces = Intervals(edges[:-1], edges[1:])
    availability = site.available_over(pieces, pd.DatetimeIndex([known_at]).repeat(len(edges) - 1))
    # A site without a capacity is rated at the most that it is forecast to give.
    rated_kw = np.nan_to_num(site.nameplate_over(pieces), posinf=max(steps.power_kw.max(), 1))
    full_kw = rated_kw * availability.share(rated_kw)
    limit_kw = availability.lowest_limit_kw(rated_kw)
    can_produce = np.minimum(full_kw, limit_kw) > 0
    lengths = np.diff(edges)
    step_of_piece = steps.edges.searchsorted(pieces.starts, side="right") - 1

    power_kw = np.zeros((len(lengths), *steps.power_kw.shape[1:]))
    loads = np.zeros(steps.power_kw.shape[1:])
    for step in np.unique(step_of_piece):
        own = np.flatnonzero(step_of_piece == step)
        if step < len(steps.power_kw) and can_produce[own].any():
            shares = lengths[own] / lengths[own].sum()
            loads = _load_factors(steps.power_kw[step], shares, full_kw[own], limit_kw[own])
        for piece in own:
            power_kw[piece] = np.minimum(loads * full_kw[piece], limit_kw[piece])
    return PowerPieces(edges, power_kw)
