"""Forecast weather as a learner's inputs, and how it compares with what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wind.core.state import Array
from wind.features.named import NamedInputs
from wind.features.settings import Features
from wind.inputs.curves import read_curve
from wind.inputs.trace import Cleaning
from wind.inputs.view import View, leads_up_to
from wind.inputs.weather_columns import Columns
from wind.inputs.weather_source import SourceReading

# All of these were chosen by hand.
ERROR_LAGS = np.array([0, 1, 2, 4, 6, 9, 12, 18, *range(23, 240, 5)])
"""The steps back at which the weather is compared with what was measured."""
RECENT_ERRORS = (1, 4, 8)
"""Over so many of those lags, the mean error is an input."""
PRIOR_SAMPLES = 5
"""As many errors of zero are assumed, so that a calm spell implies no large bias."""
NEIGHBOUR_QUANTITIES = ("speed", "sin", "cos", "low_speed", "speed_-2h", "speed_+2h")


def _relative_bias(measured: Array, wind: Array, curve: Array) -> Array:
    """(rows, 1): Σ (measured - implied) / (Σ implied + a prior) over the lags, where ``curve`` implies from ``wind``.

    Over days, an error is lost availability or a seasonal bias, and both scale with the wind.
    """
    implied = read_curve(curve, wind)
    errors = measured - implied
    compared = np.where(np.isfinite(errors), implied, 0).sum(axis=1, keepdims=True)
    prior = PRIOR_SAMPLES * curve[1].mean() + 1e-6
    return np.asarray(np.nansum(errors, axis=1, keepdims=True) / (compared + prior))


@dataclass(frozen=True)
class WeatherFeatures:
    features: Features
    cleaning: Cleaning
    sources: list[SourceReading]
    curve: Array | None
    """The target against the forecast wind. What it gives is called the implied target."""
    season: bool

    def inputs(self, view: View, leads: int) -> NamedInputs:
        future = view.ahead(leads_up_to(leads), self.sources, around=self.features.context)
        static: Columns = {}
        if "speed" in future:
            self._add_implied(future, view, leads)
        if "sin" in future and self.features.day_ahead:
            future["east"] = -future["speed"] * future["sin"]
            future["north"] = -future["speed"] * future["cos"]
        if "speed" in future and self.features.history:
            self._add_recent_errors(static, future, view)
        elif "implied" in future and self.features.day_ahead:
            self._add_bias(future, view.past_outcomes(ERROR_LAGS), self._past_wind(view))
        return NamedInputs(
            static={f"weather_{name}": values for name, values in static.items()},
            future={f"weather_{name}": values for name, values in future.items()},
        )

    def _add_implied(self, future: Columns, view: View, leads: int) -> None:
        if self.curve is None:
            return
        future["implied"] = read_curve(self.curve, future["speed"])
        if self.season:
            future["implied_season"] = future["implied"] * np.cos(view.year_angle(leads_up_to(leads)))

    def _past_wind(self, view: View) -> Array:
        """(rows, ERROR_LAGS): the forecast wind for those past times."""
        weather = view.ahead(-ERROR_LAGS, self.sources)
        if "speed" not in weather:
            return np.full((len(view), len(ERROR_LAGS)), np.nan)
        return weather["speed"]

    def _add_bias(self, future: Columns, measured: Array, past_wind: Array) -> None:
        """In gaps there is nothing to compare, so the bias fades to none."""
        assert self.curve is not None
        future["implied_bias"] = future["implied"] * _relative_bias(measured, past_wind, self.curve)

    def _add_recent_errors(self, static: Columns, future: Columns, view: View) -> None:
        """How far the weather is off now tells how far it will be off soon."""
        past_wind = self._past_wind(view)
        static["speed_now"] = past_wind[:, 0]
        future["speed_change"] = future["speed"] - past_wind[:, :1]
        if self.curve is None:
            return
        measured = view.lagged(view.column, ERROR_LAGS, self.cleaning)
        errors = measured - read_curve(self.curve, past_wind)
        for count in RECENT_ERRORS:
            static[f"error{count}"] = errors[:, :count].mean(axis=1)
        self._add_bias(future, measured, past_wind)
        future["implied_change"] = future["implied"] - measured[:, :1]


def neighbour_weather(view: View, leads: int, sources: Sequence[list[SourceReading]]) -> Columns:
    """The forecast wind at each neighbour, whose ``sources`` are given in the neighbours' order."""
    future = {}
    for index, theirs in enumerate(sources[: view.neighbour_count]):
        weather = view.ahead(leads_up_to(leads), theirs, around=True, neighbour=index)
        for name in NEIGHBOUR_QUANTITIES:
            if name in weather:
                future[f"neighbour{index + 1}_weather_{name}"] = weather[name]
    return future
