"""A forecast from a generic power curve on the forecast wind, for a site with next to no history.

power = C(s v + r(h) e + σ(h) Z), as a share of rated power. C is the generic curve, v the smoothed forecast wind,
and Z standard normal. e is how far the hub's wind was from s v at the newest measurement, h hours earlier;
r(h) = 0.75 exp(-h / 3) + 0.2 exp(-h / 30) is what remains of it, and σ(h) = σ sqrt(1 - r(h)²) (1 + h / 200).
Only the scale s and the spread σ, in m/s, are fitted.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from wind.core.quantiles import normal_scores, pinball
from wind.core.schema import POWER
from wind.core.state import Array
from wind.inputs.checks.available_power import speed_at
from wind.inputs.curves import GENERIC_CURVE, invert_curve, read_curve
from wind.inputs.timeline import Timeline, ahead

SCALES, SPREADS = np.geomspace(0.5, 3, 37), np.geomspace(1, 4, 9)
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
USUAL_SPREAD_MS, PRIOR_DAYS = 2.0, 20
"""The spread starts from the usual one, which counts as this many days of evidence."""
USUAL_TOP = 0.95
SMOOTHING = pd.Timedelta(hours=8)
SAMPLES = 600


def _target(timeline: Timeline, speed: Array) -> Array:
    return USUAL_TOP * read_curve(GENERIC_CURVE, speed) if timeline.column == POWER else np.maximum(speed, 0)


def _smoothed(timeline: Timeline, rows: Array, offsets: Array) -> Array:
    """The forecast wind, averaged over the hours around each offset, since its timing is often off by that much."""
    reach = max(1, SMOOTHING // timeline.step)
    speed = speed_at(timeline.site, timeline.times[rows], np.arange(offsets[0] - reach, offsets[-1] + reach + 1))
    around = sliding_window_view(speed, 2 * reach + 1, axis=1)
    weights = reach + 1 - np.abs(np.arange(-reach, reach + 1))
    return np.asarray(np.where(np.isnan(around), speed[:, reach:-reach, None], around) @ weights / weights.sum())


@dataclass(frozen=True)
class CurveModel:
    scale: float
    spread: float

    @classmethod
    def fit(cls, timeline: Timeline) -> Self:
        """The pair with the least pinball loss. With hardly any data, the forecast wind is taken for the hub's."""
        rows = np.flatnonzero(np.isfinite(timeline.outcomes))
        days, rows = len(rows) * timeline.step / pd.Timedelta(days=1), rows[:: len(rows) // SAMPLES + 1]
        speed = _smoothed(timeline, rows, np.array([0]))
        known = np.isfinite(speed[:, 0])
        if known.sum() < 6:
            return cls(1.0, 1.25 * USUAL_SPREAD_MS)
        days, outcomes, scores = days * known.mean(), timeline.outcomes[rows[known]], normal_scores(LEVELS)
        centres = SCALES[:, None, None, None] * speed[known]
        winds = centres + SPREADS[:, None, None] * scores
        losses = np.array([[pinball(outcomes, each, LEVELS) for each in row] for row in _target(timeline, winds)])
        # A calm spell fits any small scale, so near ties go to the scale nearest to 1.
        losses += (losses.min() + 0.01) * np.log(SCALES)[:, None] ** 2 / (2 * days + 2)
        row, column = np.unravel_index(np.argmin(losses), losses.shape)
        spread = (days * SPREADS[column] + PRIOR_DAYS * USUAL_SPREAD_MS) / (days + PRIOR_DAYS)
        return cls(float(SCALES[row]), float(spread * np.sqrt(1 + 1 / (days + 1))))

    def forecast(self, timeline: Timeline, issues: Array, leads: int, levels: tuple[float, ...]) -> Array:
        """(issues, leads, 1 + levels) in the timeline's unit; NaN where there is no forecast wind."""
        origins = np.maximum(timeline.latest[timeline.known(issues)], 0)
        speed = _smoothed(timeline, issues, np.arange(1, leads + 1))
        then = self.scale * _smoothed(timeline, origins, np.array([0]))[:, 0]
        measured = np.where(timeline.potential.from_forecast_wind, np.nan, timeline.values(timeline.column))[origins]
        error = measured - then
        if timeline.column == POWER:
            # At either end of the curve, the power only bounds the wind.
            error = invert_curve(GENERIC_CURVE, measured / USUAL_TOP) - then
            error = np.select([measured <= 0.005, measured >= 0.9], [np.minimum(error, 0), np.maximum(error, 0)], error)
        hours = (ahead(issues, leads) - origins[:, None]) * (timeline.step / pd.Timedelta(hours=1))
        remains = np.isfinite(error)[:, None] * (0.75 * np.exp(-hours / 3) + 0.2 * np.exp(-hours / 30))
        centre = self.scale * speed + remains * np.nan_to_num(error)[:, None]
        growth = 1 + np.arange(1, leads + 1) * (timeline.step / pd.Timedelta(hours=200))
        spread = self.spread * np.sqrt(1 - remains**2) * growth
        return _target(timeline, centre[..., None] + spread[..., None] * normal_scores((0.5, *levels)))
