"""From what the wind could give to what the site will: declared availability, and the chance that a loss goes on.

Forecasts here are (issues, leads, 1 + levels): the point forecast, then the quantiles.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.core.availability import Availability
from wind.core.quantiles import normal_cdf, normal_scores, read
from wind.core.state import Array
from wind.inputs.checks.available_power import speed_at
from wind.inputs.checks.downtime import NEAR_CUT_OUT, DowntimeKind
from wind.inputs.timeline import Timeline, ahead

LASTING = 0.7
"""The tail index of a loss's duration."""
LEAST_CHANCE = 0.02
FORECAST_ERROR, MEASURED_ERROR = 0.15, 0.125
"""The wind's relative error in a weather forecast, and an hour after a measurement."""
CHUNK_CELLS = 5000
_SCORES = np.linspace(-4, 4, 161)
_MASSES = np.diff(normal_cdf(np.concatenate([[-np.inf], (_SCORES[1:] + _SCORES[:-1]) / 2, [np.inf]])))


def mixed(forecasts: Array, levels: Sequence[float], chance: Array, share: Array, limit: Array) -> Array:
    """For (cells, 1 + levels) ``forecasts`` of X: those of min(share X, limit) with this ``chance``, and else of X."""
    result, wanted = np.empty_like(forecasts), np.array([0.5, *levels])
    for part in (slice(start, start + CHUNK_CELLS) for start in range(0, len(forecasts), CHUNK_CELLS)):
        quantiles = forecasts[part, 1:]
        free = np.clip(read(quantiles, normal_scores(levels), _SCORES), 0, quantiles[:, -1:])
        values = np.hstack([free, np.minimum(free * share[part, None], limit[part, None])])
        masses = np.hstack([np.outer(1 - chance[part], _MASSES), np.outer(chance[part], _MASSES)])
        order = np.argsort(values, axis=1, kind="stable")
        values, masses = (np.take_along_axis(each, order, 1) for each in (values, masses))
        places = (np.cumsum(masses, axis=1)[:, :, None] < wanted).sum(axis=1)
        result[part] = np.take_along_axis(values, np.minimum(places, values.shape[1] - 1), 1)
    return result


def lasting_chance(lasted: Array, further: Array) -> Array:
    """The chance that a loss which has ``lasted`` so long goes on for ``further``, both in one unit of time.

    P = (lasted / (lasted + further)) ^ 0.7: durations have a Pareto tail, so the older a loss, the longer it goes on.
    """
    return np.asarray((lasted / (lasted + further)) ** LASTING)


def storm_chance(timeline: Timeline, issues: Array, origins: Array, leads: int) -> Array:
    """(issues, leads): the chance that the wind is over the cut-out speed, from the measured and the forecast wind."""
    hours = (ahead(issues, leads) - origins[:, None]) * (timeline.step / pd.Timedelta(hours=1))
    stormy, shut = (
        timeline.potential.cut_out_ratio[origins, None],
        timeline.potential.downtime.kind[origins, None] == DowntimeKind.STORM,
    )
    chance = np.zeros(hours.shape)
    if (near := stormy[:, 0] > 0.5).any():
        wind, threshold = stormy[near] * np.exp(-hours[near] / 48), np.where(shut[near], NEAR_CUT_OUT, 1)
        chance[near] = normal_cdf((1 - threshold / wind) / (MEASURED_ERROR * hours[near] ** 0.25))
    curve = timeline.rules.forecast_curve
    if curve:
        speed = speed_at(timeline.site, timeline.times[issues], np.arange(1, leads + 1))
        foreseen, near = np.zeros(hours.shape), speed > 0.7 * curve["cut_out"]
        foreseen[near] = normal_cdf((1 - curve["cut_out"] / speed[near]) / FORECAST_ERROR)
        trust = np.where(np.isnan(speed), 1, np.isfinite(stormy) * np.exp(-hours / 4))
        chance = trust * chance + (1 - trust) * foreseen
    return np.where(shut & np.isnan(stormy), np.maximum(chance, np.exp(-hours / 4)), chance)


def allow_for_losses(
    forecasts: Array, levels: Sequence[float], timeline: Timeline, issues: Array, origins: Array
) -> Array:
    """Mix the inferred losses into ``forecasts``, which are shares of rated power. Returns where a storm is feared.

    ``origins`` are the positions of each issue's newest measurement.
    """
    found, leads = timeline.potential.downtime, forecasts.shape[1]
    losing = ~np.isin(found.kind[origins], (DowntimeKind.NONE, DowntimeKind.STORM))[:, None]
    lasting = losing * lasting_chance(found.steps[origins, None], ahead(issues, leads) - origins[:, None])
    storm = storm_chance(timeline, issues, origins, leads)
    for chance, share, limit in ((lasting, found.share[origins], found.limit[origins]), (storm, 0.0, np.inf)):
        rows, _ = cells = np.nonzero((chance >= LEAST_CHANCE) & np.isfinite(forecasts[..., 0]))
        share, limit = (np.broadcast_to(each, len(issues))[rows] for each in (share, limit))
        forecasts[cells] = mixed(forecasts[cells], levels, chance[cells], share, limit)
    return storm >= LEAST_CHANCE


def apply_declared(forecasts_kw: Array, availability: Availability, rated_kw: Array) -> Array:
    """Scale and cap the forecasts, in place, by what was declared for each row and lead. Returns where anything was."""
    cells = forecasts_kw.reshape(rated_kw.size, -1)
    availability.apply(cells, rated_kw.ravel())
    forecasts_kw[:] = cells.reshape(forecasts_kw.shape)
    return availability.restricted(rated_kw.ravel()).reshape(rated_kw.shape)
