"""From what the wind could give to what the site will: declared availability, and the chance of downtime.

Forecasts here are (issue times, leads, 1 + levels): the point forecast, then the quantiles.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.core.availability import Availability
from wind.core.quantiles import normal_cdf, normal_scores, read
from wind.core.state import Array
from wind.inputs.checks.downtime import NEAR_CUT_OUT
from wind.inputs.view import OperatingState, View, leads_up_to

# All of these were chosen by hand.
DURATION_TAIL_INDEX = 0.7
"""Of the Pareto distribution that the duration of downtime is taken to have."""
LEAST_CHANCE = 0.02
"""A smaller chance of downtime is ignored."""
FORECAST_WIND_ERROR = 0.15
MEASURED_WIND_ERROR = 0.125
"""The wind's relative error in a weather forecast, and an hour after a measurement."""
ERROR_GROWTH_POWER = 0.25
"""The latter grows with this power of the hours since."""
MEASURED_GALE = 0.5
FORECAST_GALE = 0.7
"""As shares of the cut-out speed. Weaker wind brings no chance of a storm shutdown."""
GALE_DECAY_HOURS = 48
"""How long a measured gale takes to fade to 1 / e."""
MEASUREMENT_TRUST_HOURS = 4
"""How long it takes until the measured wind counts for 1 / e beside the forecast wind."""
MIXED_CELLS = 5000
"""So many forecasts are mixed at once, which bounds the memory."""

_SCORES = np.linspace(-4, 4, 161)
_SCORE_EDGES = np.concatenate([[-np.inf], (_SCORES[1:] + _SCORES[:-1]) / 2, [np.inf]])
_MASSES = np.diff(normal_cdf(_SCORE_EDGES))


def mixed(forecasts: Array, levels: Sequence[float], chance: Array, share: Array, limit: Array) -> Array:
    """For (cells, 1 + levels) ``forecasts`` of X: those of min(share X, limit) with this ``chance``, and else of X.

    Both distributions are laid out as point masses, and the quantiles are read from their sum.
    """
    result = np.empty_like(forecasts)
    wanted = np.array([0.5, *levels])
    for first in range(0, len(forecasts), MIXED_CELLS):
        cells = slice(first, first + MIXED_CELLS)
        quantiles = forecasts[cells, 1:]
        running = np.clip(read(quantiles, normal_scores(levels), _SCORES), 0, quantiles[:, -1:])
        reduced = np.minimum(running * share[cells, None], limit[cells, None])
        points = np.hstack([running, reduced])
        masses = np.hstack([np.outer(1 - chance[cells], _MASSES), np.outer(chance[cells], _MASSES)])
        order = np.argsort(points, axis=1, kind="stable")
        points = np.take_along_axis(points, order, axis=1)
        cumulative = np.cumsum(np.take_along_axis(masses, order, axis=1), axis=1)
        places = (cumulative[:, :, None] < wanted).sum(axis=1)
        result[cells] = np.take_along_axis(points, np.minimum(places, points.shape[1] - 1), axis=1)
    return result


def lasting_chance(lasted: Array, further: Array) -> Array:
    """The chance that downtime which has ``lasted`` so long goes on for ``further``, both in one unit of time.

    P = (lasted / (lasted + further)) ^ 0.7: the older it is, the longer it goes on.
    """
    return np.asarray((lasted / (lasted + further)) ** DURATION_TAIL_INDEX)


def _storm_chance_by_measurement(state: OperatingState, hours: Array) -> Array:
    """(rows, leads), at so many ``hours`` after the newest measurement. A turbine restarts only in a weaker wind."""
    chance = np.zeros(hours.shape)
    rows = state.cut_out_ratio > MEASURED_GALE
    wind = state.cut_out_ratio[rows, None] * np.exp(-hours[rows] / GALE_DECAY_HOURS)
    threshold = np.where(state.in_storm_shutdown[rows, None], NEAR_CUT_OUT, 1)
    error = MEASURED_WIND_ERROR * hours[rows] ** ERROR_GROWTH_POWER
    chance[rows] = normal_cdf((1 - threshold / wind) / error)
    return chance


def _storm_chance_by_forecast(speed: Array, cut_out: float) -> Array:
    chance = np.zeros(speed.shape)
    is_gale = speed > FORECAST_GALE * cut_out
    chance[is_gale] = normal_cdf((1 - cut_out / speed[is_gale]) / FORECAST_WIND_ERROR)
    return chance


def storm_chance(view: View, state: OperatingState, hours: Array) -> Array:
    """(rows, leads): the chance that the wind is over the cut-out speed, from the measured and the forecast wind."""
    chance = _storm_chance_by_measurement(state, hours)
    has_anemometer = np.isfinite(state.cut_out_ratio)[:, None]
    freshness = np.exp(-hours / MEASUREMENT_TRUST_HOURS)
    if curve := view.profile.forecast_curve:
        speed = view.forecast_wind(leads_up_to(hours.shape[1]))
        trust = np.where(has_anemometer, freshness, 0)
        weighed = trust * chance + (1 - trust) * _storm_chance_by_forecast(speed, curve["cut_out"])
        chance = np.where(np.isnan(speed), chance, weighed)
    # Without an anemometer, a shutdown is itself the measurement of a storm.
    is_only_sign = state.in_storm_shutdown[:, None] & ~has_anemometer
    return np.where(is_only_sign, np.maximum(chance, freshness), chance)


def _mix_in(forecasts: Array, levels: Sequence[float], chance: Array, share: Array, limit: Array) -> None:
    """``chance`` is by row and lead, and ``share`` and ``limit`` are by row."""
    rows, leads = np.nonzero(chance >= LEAST_CHANCE)
    forecasts[rows, leads] = mixed(forecasts[rows, leads], levels, chance[rows, leads], share[rows], limit[rows])


def allow_for_downtime(forecasts: Array, levels: Sequence[float], view: View, where: Array) -> Array:
    """Mix undeclared downtime and storm shutdowns into the forecasts, in place. Returns where a storm is feared.

    The forecasts are shares of rated power, and only the rows and leads in ``where`` change.
    """
    state = view.operating_state()
    steps_since = view.latest().age[:, None] + leads_up_to(forecasts.shape[1])
    lasting = lasting_chance(state.lasted_steps[:, None], steps_since)
    _mix_in(forecasts, levels, np.where(where & state.in_downtime[:, None], lasting, 0), state.share, state.limit)

    storm = storm_chance(view, state, hours=steps_since * (view.step / pd.Timedelta(hours=1)))
    nothing = np.zeros(len(view))
    _mix_in(forecasts, levels, np.where(where, storm, 0), share=nothing, limit=nothing)
    return storm >= LEAST_CHANCE


def apply_declared(forecasts_kw: Array, availability: Availability, rated_kw: Array) -> Array:
    """Scale and cap the forecasts, in place, by what was declared for each row and lead. Returns where anything was."""
    cells = forecasts_kw.reshape(rated_kw.size, -1)
    availability.apply(cells, rated_kw.ravel())
    forecasts_kw[:] = cells.reshape(forecasts_kw.shape)
    return availability.restricted(rated_kw.ravel()).reshape(rated_kw.shape)
