"""How errors go together over leads and sites: an empirical copula of past forecasts' outcomes.

Each scenario takes its ranks from how the forecasts of one past issue time turned out, at all leads and sites at once
(a Schaake shuffle). Unlike a Gaussian copula, this keeps the shape of real errors, which mostly drift and sometimes
jump, and its memory grows with leads × sites, not with the square of that.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wind.core.state import Array

Dependence = Callable[[Sequence[pd.DataFrame], Sequence[pd.Timedelta], int, int], list[Array]]

SHARED_ERROR, MOST_SHARED = 1.5, 0.3
"""The sites' mean score is added to each one's with the weight min(1.5 ρ, 0.3), ρ being their mean correlation. Without
that, totals were too narrow. Both were chosen by the pinball loss of GEFCom2012's totals in the first half of 2010."""
DEFAULT_MEMORY = pd.Timedelta(hours=8)
DEFAULT_SITE_CORRELATION = 0.3
MEASURED_SHARE = 0.8
"""A past forecast with fewer of its leads measured is left out; in the others, gaps are interpolated."""
FEWEST_TEMPLATES = 200
"""Past times that lack some sites are used only if fewer than this many have them all."""


def even_scores(count: int) -> Array:
    """The normal scores of ``count`` equally likely values: Φ⁻¹((k + ½) / count)."""
    return ndtri((np.arange(count) + 0.5) / count)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=-1, kind="stable").argsort(axis=-1)


def _mix(first: Array, second: Array, share: float) -> Array:
    """Standard scores that take this ``share`` of their variance from the ``second``."""
    return np.sqrt(1 - share) * first + np.sqrt(share) * second


def _default_paths(step: pd.Timedelta, leads: int, count: int, random: np.random.Generator) -> Array:
    """(leads, count) normal scores whose successive leads l and l + 1 correlate by min(√(l / (l + 1)), e^(-step / ν)).

    The first term is a random walk's, which errors resemble early on; ν is ``DEFAULT_MEMORY``.
    """
    paths = random.standard_normal((leads, count))
    for lead in range(1, leads):
        kept = min(np.sqrt(lead / (lead + 1)), np.exp(-step / DEFAULT_MEMORY))
        paths[lead] = kept * paths[lead - 1] + np.sqrt(1 - kept**2) * paths[lead]
    return paths


def _whole_paths(scores: pd.DataFrame) -> pd.DataFrame:
    """The usable rows, under the whole hour at or after their issue time, which is how sites' grids meet."""
    scores = scores[scores.notna().mean(axis="columns") >= MEASURED_SHARE].astype(np.float32)
    scores.index = pd.DatetimeIndex(scores.index, tz="UTC" if scores.empty else scores.index.tz).ceil("h")
    scores = scores[~scores.index.duplicated(keep="last")].copy()
    if (gappy := scores.isna().any(axis="columns")).any():
        scores[gappy] = scores[gappy].interpolate(axis="columns", limit_direction="both")
    return scores


def _template_times(pasts: Sequence[pd.DataFrame], wanted: int, random: np.random.Generator) -> pd.DatetimeIndex:
    """``wanted`` past times, spread evenly over those that the most sites have; none if there is no past."""
    sites = pasts[0].index.append([past.index for past in pasts[1:]]).value_counts()
    if sites.empty:
        return sites.index
    times = sites.index[sites >= sites.iloc[:FEWEST_TEMPLATES].min()].sort_values()
    return times[((np.arange(wanted) + random.uniform()) * len(times) / wanted).astype(int)]


def _templates(past: pd.DataFrame, times: pd.DatetimeIndex, count: int) -> Array:
    """(leads, count): a site's past at ``times`` as standard normal scores; NaN where it has none.

    Every other one is mirrored, so that a bias of the past period counts as a possible error in both directions.
    """
    paths = np.full((past.shape[1], count), np.nan, np.float32)
    if len(times):
        drawn = past.reindex(times).to_numpy().T * np.resize(np.array([1, -1], np.float32), count)
        found = np.isfinite(drawn[0])
        paths[:, found] = even_scores(found.sum())[_ranks(drawn[:, found])]
    return paths


def joint_ranks(pasts: Sequence[pd.DataFrame], steps: Sequence[pd.Timedelta], count: int, seed: int) -> list[Array]:
    """For each site, (leads, count): the rank of each scenario among the ``count`` values of that lead.

    ``pasts`` holds each site's normal scores by issue time and lead. A parametric default stands in for what a site
    lacks, and is mixed into the rest with the weight of one independent past forecast.
    """
    random, finest, pasts = np.random.default_rng(seed), min(steps), [_whole_paths(past) for past in pasts]
    times = _template_times(pasts, count, random)
    sites = [_templates(past, times, count) for past in pasts]
    horizon = max(step * len(paths) for step, paths in zip(steps, sites, strict=True))
    doubt = 1 / (1 + times.floor(horizon).nunique())

    # Sites meet on the finest of their grids of leads.
    clock = np.arange(1, -(-horizon // finest) + 1) * finest.value
    ends = [np.arange(1, len(paths) + 1) * step.value for step, paths in zip(steps, sites, strict=True)]

    def mean_of_sites() -> Array:
        spread = (paths[np.searchsorted(own[:-1], clock)] for paths, own in zip(sites, ends, strict=True))
        return sum(map(np.nan_to_num, spread), np.zeros((len(clock), count))) / len(sites)

    shared, unknown = mean_of_sites(), np.all([np.isnan(paths[0]) for paths in sites], axis=0)
    shared /= max(float(shared.std()), 1e-9)
    shared[:, unknown] = _default_paths(finest, len(clock), int(unknown.sum()), random)
    for paths, step, own in zip(sites, steps, ends, strict=True):
        alone = _default_paths(step, len(paths), count, random)
        default = _mix(alone, shared[np.searchsorted(clock, own)], DEFAULT_SITE_CORRELATION)
        paths[:] = even_scores(count)[_ranks(np.where(np.isnan(paths), default, _mix(paths, alone, doubt)))]

    # The mean of n standard scores whose mean correlation is ρ has the variance (1 + (n - 1) ρ) / n.
    shared, order = mean_of_sites(), random.permutation(count)
    shared *= np.clip(SHARED_ERROR * (len(sites) * shared.var() - 1) / max(len(sites) - 1, 1), 0, MOST_SHARED)
    return [
        _ranks(paths + shared[np.searchsorted(clock, own)])[:, order].astype(np.int32)
        for paths, own in zip(sites, ends, strict=True)
    ]


def independent_ranks(
    pasts: Sequence[pd.DataFrame], steps: Sequence[pd.Timedelta], count: int, seed: int
) -> list[Array]:
    """For comparison: no lead or site says anything of another."""
    random = np.random.default_rng(seed)
    return [_ranks(random.random((past.shape[1], count))) for past in pasts]


def equal_ranks(pasts: Sequence[pd.DataFrame], steps: Sequence[pd.Timedelta], count: int, seed: int) -> list[Array]:
    """For comparison: all leads and sites err alike, as adding up their quantiles assumes."""
    order = np.random.default_rng(seed).permutation(count)
    return [np.tile(order, (past.shape[1], 1)) for past in pasts]
