"""How errors go together over leads and sites: an empirical copula of past forecasts' outcomes.

Each scenario takes its ranks from how the forecasts of one past issue time turned out, at all leads and sites at once
(a Schaake shuffle). Unlike a Gaussian copula, this keeps the shape of real errors, which mostly drift and sometimes
jump, and its memory grows with leads × sites, not with the square of that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.state import Array

Dependence = Callable[[Sequence[pd.DataFrame], Sequence[pd.Timedelta], int, int], list[Array]]
"""From each site's past scores and step, a count of scenarios and a seed, to each site's ranks (leads, count)."""

# The sites' mean score is added to each one's with the weight min(1.5 ρ, 0.3), ρ being their mean correlation. Without
# that, totals were too narrow. Both were chosen by the pinball loss of GEFCom2012's totals in the first half of 2010.
SHARED_WEIGHT_PER_CORRELATION = 1.5
LARGEST_SHARED_WEIGHT = 0.3

# These were chosen by hand.
DEFAULT_CORRELATION_TIME = pd.Timedelta(hours=8)
"""Without a past, errors this far apart correlate by 1 / e."""
DEFAULT_SHARED_VARIANCE = 0.3
"""The share of its errors' variance that a site without a past has in common with the others."""
LEAST_MEASURED_SHARE = 0.8
"""A past forecast with fewer of its leads measured is left out; in the others, gaps are interpolated."""
FEWEST_TEMPLATES = 200
"""Past times that lack some sites are used only if fewer than this many have them all."""


def even_scores(count: int) -> Array:
    """The normal scores of ``count`` equally likely values: Φ⁻¹((k + ½) / count)."""
    from scipy.special import ndtri

    return ndtri((np.arange(count) + 0.5) / count)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=-1, kind="stable").argsort(axis=-1)


def _as_standard_normal(values: Array) -> Array:
    """Standard normal scores in the order of ``values``, along the last axis."""
    return even_scores(values.shape[-1])[_ranks(values)]


def _mix(first: Array, second: Array, share: float) -> Array:
    """Standard scores that take this ``share`` of their variance from the ``second``."""
    return np.sqrt(1 - share) * first + np.sqrt(share) * second


def _default_paths(step: pd.Timedelta, leads: int, count: int, random: np.random.Generator) -> Array:
    """(leads, count) normal scores whose successive leads l and l + 1 correlate by min(√(l / (l + 1)), e^(-step / ν)).

    The first term is a random walk's, which errors resemble early on; ν is ``DEFAULT_CORRELATION_TIME``.
    """
    paths = random.standard_normal((leads, count))
    for lead in range(1, leads):
        correlation = min(np.sqrt(lead / (lead + 1)), np.exp(-step / DEFAULT_CORRELATION_TIME))
        paths[lead] = correlation * paths[lead - 1] + np.sqrt(1 - correlation**2) * paths[lead]
    return paths


def _whole_paths(scores: pd.DataFrame) -> pd.DataFrame:
    """The usable rows, under the whole hour at or after their issue time, which is how sites' grids meet."""
    scores = scores[scores.notna().mean(axis="columns") >= LEAST_MEASURED_SHARE].astype(np.float32)
    scores.index = pd.to_datetime(scores.index, utc=True).ceil("h")
    scores = scores[~scores.index.duplicated(keep="last")].copy()
    has_gaps = scores.isna().any(axis="columns")
    if has_gaps.any():
        scores[has_gaps] = scores[has_gaps].interpolate(axis="columns", limit_direction="both")
    return scores


def _template_times(pasts: Sequence[pd.DataFrame], count: int, random: np.random.Generator) -> pd.DatetimeIndex:
    """``count`` past times, spread evenly over those that the most sites have; none if there is no past."""
    sites_by_time = pasts[0].index.append([past.index for past in pasts[1:]]).value_counts()
    if sites_by_time.empty:
        return sites_by_time.index
    fewest_sites = sites_by_time.iloc[:FEWEST_TEMPLATES].min()
    times = sites_by_time.index[sites_by_time >= fewest_sites].sort_values()
    positions = (np.arange(count) + random.uniform()) * len(times) / count
    return times[positions.astype(int)]


def _templates(past: pd.DataFrame, times: pd.DatetimeIndex, count: int) -> Array:
    """(leads, count): a site's past at ``times`` as standard normal scores; NaN where it has none.

    Every other one is mirrored, so that a bias of the past period counts as a possible error in both directions.
    """
    paths = np.full((past.shape[1], count), np.nan, np.float32)
    if len(times):
        signs = np.resize(np.array([1, -1], np.float32), count)
        drawn = past.reindex(times).to_numpy().T * signs
        found = np.isfinite(drawn[0])
        paths[:, found] = _as_standard_normal(drawn[:, found])
    return paths


@dataclass
class _SiteScores:
    """One site's scenarios as normal scores."""

    step: pd.Timedelta
    paths: Array
    """(leads, count)."""

    @property
    def lead_times(self) -> Array:
        """In nanoseconds."""
        return np.arange(1, len(self.paths) + 1) * self.step.value

    def at(self, lead_times: Array) -> Array:
        """Its paths at other lead times. Its last lead stands for all later ones."""
        return self.paths[np.searchsorted(self.lead_times[:-1], lead_times)]


def _mean_of_sites(sites: Sequence[_SiteScores], lead_times: Array) -> Array:
    """(lead times, count). A site counts as 0 where it has no score."""
    total = np.zeros((len(lead_times), sites[0].paths.shape[1]))
    for site in sites:
        total += np.nan_to_num(site.at(lead_times))
    return total / len(sites)


def joint_ranks(pasts: Sequence[pd.DataFrame], steps: Sequence[pd.Timedelta], count: int, seed: int) -> list[Array]:
    """For each site, (leads, count): the rank of each scenario among the ``count`` values of that lead.

    ``pasts`` holds each site's normal scores by issue time and lead. A parametric default stands in for what a site
    lacks, and is mixed into the rest with the weight of one independent past forecast.
    """
    random = np.random.default_rng(seed)
    pasts = [_whole_paths(past) for past in pasts]
    times = _template_times(pasts, count, random)
    sites = [_SiteScores(step, _templates(past, times, count)) for past, step in zip(pasts, steps, strict=True)]
    horizon = max(site.step * len(site.paths) for site in sites)
    independent_pasts = times.floor(horizon).nunique()
    default_weight = 1 / (1 + independent_pasts)

    # Sites meet on the finest of their grids of leads.
    finest_step = min(steps)
    lead_times = np.arange(1, math.ceil(horizon / finest_step) + 1) * finest_step.value

    shared = _mean_of_sites(sites, lead_times)
    shared /= max(float(shared.std()), 1e-9)
    has_no_template = np.all([np.isnan(site.paths[0]) for site in sites], axis=0)
    shared[:, has_no_template] = _default_paths(finest_step, len(lead_times), int(has_no_template.sum()), random)
    for site in sites:
        alone = _default_paths(site.step, len(site.paths), count, random)
        without_past = _mix(alone, shared[lead_times.searchsorted(site.lead_times)], DEFAULT_SHARED_VARIANCE)
        with_past = _mix(site.paths, alone, default_weight)
        site.paths[:] = _as_standard_normal(np.where(np.isnan(site.paths), without_past, with_past))

    # The mean of n standard scores whose mean correlation is ρ has the variance (1 + (n - 1) ρ) / n.
    shared = _mean_of_sites(sites, lead_times)
    correlation = (len(sites) * shared.var() - 1) / max(len(sites) - 1, 1)
    shared *= np.clip(SHARED_WEIGHT_PER_CORRELATION * correlation, 0, LARGEST_SHARED_WEIGHT)
    order = random.permutation(count)
    ranks = (_ranks(site.paths + shared[lead_times.searchsorted(site.lead_times)]) for site in sites)
    return [own[:, order].astype(np.int32) for own in ranks]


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
