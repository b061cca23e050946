"""A forecast from a generic power curve on the forecast wind, for a site with next to no history.

power = C(s v + r(h) e + σ(h) Z), as a share of rated power. C is the generic curve, v the smoothed forecast wind,
and Z standard normal. e is how far the hub's wind was from s v at the newest measurement, h hours earlier, and r(h) is
what remains of it. σ(h) = σ sqrt(1 - r(h)²) (1 + h / 200). Only the scale s and the spread σ, in m/s, are fitted.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from wind.core.quantiles import normal_scores
from wind.core.schema import POWER
from wind.core.state import Array, State
from wind.engine.predictors.protocol import ForecastContext
from wind.inputs.curves import GENERIC_CURVE, invert_curve, read_curve
from wind.inputs.view import NOW, View, leads_up_to

# All of these were chosen by hand.
TOP_SHARE = 0.95
"""A farm seldom gives all of its rated power."""
IDLE_SHARE = 0.005
FULL_SHARE = 0.9
"""Below the one and above the other, the curve is flat, so the power only bounds the wind."""
SMOOTHING = pd.Timedelta(hours=8)
"""By so much, the timing of forecast wind is often off."""
ERROR_DECAY = {3: 0.75, 30: 0.2}
"""r(h) is a sum of exponentials. By their time constant in hours, these are their shares."""
SPREAD_DOUBLING_HOURS = 200


def target_at(speed: Array, column: str) -> Array:
    """The target at a hub wind ``speed``."""
    if column == POWER:
        return TOP_SHARE * read_curve(GENERIC_CURVE, speed)
    return np.maximum(speed, 0)


def smoothed_wind(view: View, offsets: Array) -> Array:
    """(rows, offsets): the forecast wind under a triangular window around each of the consecutive offsets."""
    reach = max(1, SMOOTHING // view.step)
    speed = view.forecast_wind(np.arange(offsets[0] - reach, offsets[-1] + reach + 1))
    windows = sliding_window_view(speed, 2 * reach + 1, axis=1)
    middles = speed[:, reach:-reach, None]
    weights = reach + 1 - np.abs(np.arange(-reach, reach + 1))
    return np.asarray(np.where(np.isnan(windows), middles, windows) @ weights / weights.sum())


@dataclass(frozen=True)
class GenericCurve:
    scale: float
    spread: float
    levels: tuple[float, ...]

    def state(self) -> State:
        return {"scale": self.scale, "spread": self.spread}

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        """(rows, leads, 1 + levels); NaN where there is no forecast wind."""
        step_hours = view.step / pd.Timedelta(hours=1)
        offsets = leads_up_to(leads)
        error = self._latest_error(view)[:, None]
        hours_since = (view.latest().age[:, None] + offsets) * step_hours
        remaining = sum(share * np.exp(-hours_since / hours) for hours, share in ERROR_DECAY.items())
        remaining = np.where(np.isfinite(error), remaining, 0)

        centre = self.scale * smoothed_wind(view, offsets) + remaining * np.nan_to_num(error)
        spread = self.spread * np.sqrt(1 - remaining**2) * (1 + offsets * step_hours / SPREAD_DOUBLING_HOURS)
        wind = centre[..., None] + spread[..., None] * normal_scores((0.5, *self.levels))
        return target_at(wind, view.column)

    def _latest_error(self, view: View) -> Array:
        """The hub's wind at the newest measurement, less the forecast wind for then, in m/s; NaN if unknown."""
        measured, age = view.latest()
        forecast = self.scale * smoothed_wind(view.rewound(age), NOW)[:, 0]
        if view.column != POWER:
            return measured - forecast
        error = invert_curve(GENERIC_CURVE, measured / TOP_SHARE) - forecast
        error = np.where(measured <= IDLE_SHARE, np.minimum(error, 0), error)
        return np.where(measured >= FULL_SHARE, np.maximum(error, 0), error)
