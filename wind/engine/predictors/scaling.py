"""From named inputs to a learner's standardised arrays."""

import numpy as np

from wind.core.state import Array, State
from wind.features.named import NamedInputs
from wind.inputs.weather_columns import Columns
from wind.models.base import Inputs

LIMIT = 8.0
"""In standard deviations; chosen by hand. A value that the learner has never seen the like of must not run away."""
LEAST_SPREAD = 1e-7
"""An input that varies less is constant, in single precision."""


def _moments(columns: Columns, *, centre: bool) -> State:
    """The mean and the standard deviation of each input. Those that never vary in the fit block are left out."""
    moments = {}
    for name, values in columns.items():
        known = values[np.isfinite(values)].astype(float)
        if len(known) and known.std() > LEAST_SPREAD:
            mean = float(known.mean()) if centre else 0.0
            moments[name] = [mean, float(known.std())]
    return moments


def fit_scaler(named: NamedInputs, *, lags_are_levels: bool = False) -> State:
    """It also names the inputs that the learner is shown, now and in every later forecast."""
    return {
        "past": _moments(named.past, centre=lags_are_levels),
        "static": _moments(named.static, centre=True),
        "future": _moments(named.future, centre=True),
    }


def _stack(columns: Columns, moments: State, shape: tuple[int, ...], keep_missing: bool) -> Array:
    stacked = np.full((len(moments), *shape), np.nan, np.float32)
    for index, (name, (mean, spread)) in enumerate(moments.items()):
        if name in columns:
            stacked[index] = (columns[name] - mean) / spread
    np.clip(stacked, -LIMIT, LIMIT, out=stacked)
    if not keep_missing:
        stacked[np.isnan(stacked)] = 0
    return np.ascontiguousarray(np.moveaxis(stacked, 0, -1))


def scale(named: NamedInputs, scaler: State, *, rows: int, lags: int, leads: int, keep_missing: bool) -> Inputs:
    """An input that is absent or missing becomes NaN for learners that take it, and its mean for the rest."""
    return Inputs(
        past=_stack(named.past, scaler["past"], (rows, lags), keep_missing),
        static=_stack(named.static, scaler["static"], (rows,), keep_missing),
        future=_stack(named.future, scaler["future"], (rows, leads), keep_missing),
    )
