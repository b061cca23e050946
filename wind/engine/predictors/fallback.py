"""The forecast of last resort. It needs no model, and reads only measurements that passed quality control."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.schema import POWER
from wind.core.state import Array
from wind.engine.predictors.protocol import ForecastContext
from wind.inputs.view import NOW, View, leads_up_to

# All of these were chosen by hand.
HISTORY = pd.Timedelta(days=90)
HISTORY_VALUES = 300
"""The fallback reads so far back from the newest valid measurement, and further if it takes that to find so many."""
PERSISTS = pd.Timedelta(hours=24)
PERSISTS_BESIDE_WEATHER = pd.Timedelta(hours=6)
"""How long the latest value says more than climatology, and more than forecast weather."""
FEWEST_VALUES = 30
"""For a set of quantiles."""
SPEED_BINS = 12
TYPICAL_SPEED_MS = 7.0


@dataclass(frozen=True)
class Fallback:
    """Persistence while the latest value is fresh, then the weather, and else climatology."""

    levels: tuple[float, ...]

    @property
    def _median_and_levels(self) -> Array:
        return np.array([0.5, *self.levels])

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        """(rows, leads, 1 + levels). Power is what the whole site could give."""
        view = view.from_first_measurement()
        last_observations = view.origins - view.latest().age
        values = np.empty((len(view), leads, len(self._median_and_levels)))
        for position in np.unique(last_observations):
            rows = last_observations == position
            values[rows] = self._predict_alike(view.take(rows), leads)
        return np.clip(values, 0, view.ceiling(leads)[..., None])

    def _predict_alike(self, view: View, leads: int) -> Array:
        """For rows that have seen the same measurements."""
        first_row = view.take(slice(1)).from_newest_arrival()
        series = first_row.past_measurements(first_row.origins[0] + 1)[0]
        measured = np.flatnonzero(np.isfinite(series))
        has_prior = view.column != POWER or np.isfinite(view.ceiling(leads)).all()
        if len(measured) == 0 or (len(measured) < FEWEST_VALUES and has_prior):
            return self._prior(view, leads)
        last = measured[-1]
        first = min(last - HISTORY // view.step, measured[-HISTORY_VALUES:][0])
        return self._from_history(view, leads, series[max(first, 0) : last + 1], last)

    def _prior(self, view: View, leads: int) -> Array:
        """With next to no measurements: any power up to the capacity, or winds with a Rayleigh distribution."""
        if view.column != POWER:
            return TYPICAL_SPEED_MS * np.sqrt(-4 / np.pi * np.log1p(-self._median_and_levels))
        ceilings = view.ceiling(leads)
        if not np.isfinite(ceilings).all():
            raise HistoryError(f"Site '{view.site_name}' has no power measured by then and no capacity; give either.")
        return ceilings[..., None] * self._median_and_levels

    def _from_history(self, view: View, leads: int, history: Array, last: int) -> Array:
        """For rows that share the ``history``, which ends with their newest measurement, at the position ``last``."""
        lags = (view.origins - last)[:, None] + leads_up_to(leads)
        values = np.tile(np.nanquantile(history, self._median_and_levels), (*lags.shape, 1))
        persists = lags <= PERSISTS // view.step

        by_weather = self._by_weather(view, leads, history, last)
        if by_weather is not None:
            covered = np.isfinite(by_weather[..., 0])
            values[covered] = by_weather[covered]
            persists[covered] = lags[covered] <= PERSISTS_BESIDE_WEATHER // view.step

        for lag in np.unique(lags[persists]):
            changes = history[lag:] - history[:-lag]
            if np.isfinite(changes).sum() >= FEWEST_VALUES:
                cells = persists & (lags == lag)
                values[cells] = history[-1] + np.nanquantile(changes, self._median_and_levels)
                values[cells, 0] = history[-1]
        return values

    def _by_weather(self, view: View, leads: int, history: Array, last: int) -> Array | None:
        """The quantiles of past measurements under a like forecast wind; NaN where there is no forecast."""
        coming_wind = view.forecast_wind(leads_up_to(leads))
        if np.isnan(coming_wind).all():
            return None
        steps_back = view.origins[0] - last + np.arange(len(history))[::-1]
        past = view.take(np.zeros(len(history), int)).rewound(steps_back)
        pairs = np.column_stack([past.forecast_wind(NOW)[:, 0], history])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < FEWEST_VALUES * SPEED_BINS:
            return None
        bins = np.array_split(pairs[np.argsort(pairs[:, 0], kind="stable")], SPEED_BINS)
        bin_winds = [part[:, 0].mean() for part in bins]
        bin_quantiles = np.array([np.quantile(part[:, 1], self._median_and_levels) for part in bins])
        return np.stack([np.interp(coming_wind, bin_winds, level) for level in bin_quantiles.T], axis=-1)
