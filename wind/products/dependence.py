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

SHARED_ERROR = 0.3
"""How much of a scenario's mean score is added to all of its scores. Ranks drop the part of an error that comes from
the forecast's being off for a whole spell, which hardly shows in one lead but does not average out of a total."""
DEFAULT_MEMORY = pd.Timedelta(hours=8)
DEFAULT_SITE_CORRELATION = 0.5
MEASURED_SHARE = 0.8
"""A past forecast with fewer of its leads measured is left out; in the others, gaps are interpolated."""
FEWEST_TEMPLATES = 200
"""Past times that lack some sites are used only if fewer than this many have them all."""


def even_scores(count: int) -> Array:
    """The normal scores of ``count`` equally likely values: Φ⁻¹((k + ½) / count)."""
    return ndtri((np.arange(count) + 0.5) / count)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=-1, kind="stable").argsort(axis=-1)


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


def joint_ranks(pasts: Sequence[pd.DataFrame], steps: Sequence[pd.Timedelta], count: int, seed: int) -> list[Array]:
    """For each site, (leads, count): the rank of each scenario among the ``count`` values of that lead.

    ``pasts`` holds each site's normal scores by issue time and lead. Every other template is mirrored, so that a bias
    of the past period counts as a possible error in both directions. A parametric default stands in for what a site
    lacks, and is mixed into the rest with the weight of one independent past forecast.
    """
    random, even = np.random.default_rng(seed), even_scores(count).astype(np.float32)
    pasts = [_whole_paths(past) for past in pasts]
    times, finest = _template_times(pasts, count, random), min(steps)
    horizon = max(step * past.shape[1] for step, past in zip(steps, pasts, strict=True))
    doubt = 1 / (1 + times.floor(horizon).nunique())
    signs = np.resize(np.float32([1, -1]), count)

    # Sites meet on the finest of their grids of leads.
    clock = np.arange(1, -(-horizon // finest) + 1) * finest.value
    templates, together = [], np.zeros((len(clock), count))
    for past, step in zip(pasts, steps, strict=True):
        paths = np.full((past.shape[1], count), np.nan, np.float32)
        if len(times):
            drawn = past.reindex(times).to_numpy().T * signs
            if (found := np.isfinite(drawn[0])).any():
                paths[:, found] = even_scores(found.sum())[_ranks(drawn[:, found])]
        templates.append(paths)
        together += np.nan_to_num(paths[np.minimum((clock - 1) // step.value, len(paths) - 1)])
    together /= max(float(together.std()), 1e-9)
    unknown = np.all([np.isnan(paths[0]) for paths in templates], axis=0)
    together[:, unknown] = _default_paths(finest, len(clock), int(unknown.sum()), random)

    for paths, step in zip(templates, steps, strict=True):
        shared = together[np.searchsorted(clock, np.arange(1, len(paths) + 1) * step.value)]
        own = _default_paths(step, len(paths), count, random)
        default = np.sqrt(DEFAULT_SITE_CORRELATION) * shared + np.sqrt(1 - DEFAULT_SITE_CORRELATION) * own
        mixed = np.where(np.isnan(paths), default, np.sqrt(1 - doubt) * paths + np.sqrt(doubt) * own)
        paths[:] = even[_ranks(mixed)]
    level, order = np.mean([paths.mean(axis=0) for paths in templates], axis=0), random.permutation(count)
    return [_ranks(paths + SHARED_ERROR * level)[:, order].astype(np.int32) for paths in templates]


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
