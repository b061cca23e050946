"""Adaptive conformal inference per lead and level (Gibbs and Candes 2021; Wang and Hyndman 2024).

A forecast's quantiles are read as a line through normal scores. Each level has a shift along that
line, which an outcome nudges when it arrives. A shift in level keeps the forecast's own shape, so
intervals stay narrow where the model is sure; in normal scores it has no edge at 0 or 1 to get stuck on.
"""

from collections.abc import Sequence

import numpy as np

from wind.core.quantiles import locate, normal_scores
from wind.core.state import Array

LEAST_DENSITY = 0.1
"""Bounds the step of the outermost levels, where one miss would otherwise move a quantile far."""
AT_BOUND = 1e-4
"""A quantile this near to a bound is on it. Otherwise a rounding error would make a miss of every outcome there."""
OVERLAP_POWER = 0.3
"""Forecasts h steps ahead miss in runs, so their steps shrink with h; only mildly, since they also drift the most."""


def track(
    rows: Array,
    quantiles: Array,
    outcomes: Array,
    ceilings: Array,
    *,
    levels: Sequence[float],
    shift: Array,
    rate: float,
    stride: float,
    wanted: Array,
) -> Array:
    """(wanted, leads, levels): the shifts in force at each of the ascending positions ``wanted``.

    ``quantiles`` (rows, leads, levels) were issued at the ascending positions ``rows``, about ``stride`` apart.
    ``outcomes[i, h]`` arrives at position ``rows[i] + h + 1`` and counts from then on, against the
    quantile as it was issued. A quantile that was clipped to 0 or to its ceiling learns nothing: an
    outcome equal to it is neither above nor below.
    """
    shift, leads = shift.astype(float), len(shift)
    scores, target = normal_scores(levels), np.asarray(levels)
    overlap = np.maximum(np.arange(1, leads + 1) / stride, 1) ** OVERLAP_POWER
    density = np.maximum(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi), LEAST_DENSITY)
    steps = rate / overlap[:, None] / density
    found, lowest, highest = (
        locate(quantiles, scores, values)[..., None]
        for values in (outcomes, np.full_like(outcomes, AT_BOUND), ceilings - AT_BOUND)
    )

    # Each forecast's nudges wait in a ring, in the slot of the position at which they arrive.
    pending, each_lead = np.zeros((leads + 1, *shift.shape)), np.arange(leads)
    result = np.empty((len(wanted), *shift.shape), np.float32)
    stops = np.union1d(rows, wanted)
    issuing, asking = np.isin(stops, rows), np.isin(stops, wanted)
    row = answer = 0
    for index, now in enumerate(stops):
        for position in range(stops[max(index - 1, 0)] + 1, min(now, stops[max(index - 1, 0)] + leads) + 1):
            shift += pending[position % (leads + 1)]
            pending[position % (leads + 1)] = 0
        if asking[index]:
            result[answer] = shift
            answer += 1
        if issuing[index]:
            issued = scores + shift
            telling = (issued > lowest[row]) & (issued < highest[row]) & ~np.isnan(found[row])
            nudges = np.where(telling, steps * (target - (found[row] <= issued)), 0)
            pending[(now + 1 + each_lead) % (leads + 1), each_lead] = nudges
            row += 1
    return result
