"""The linear part of a change: away from the latest value, and towards what the weather says.

Days ahead, the latest value tells little, and a learner of changes would spend itself on subtracting it again.
Trees and networks with noisy inputs do that badly, so where there is weather they learn what this leaves.

change(h) = a(h) (latest - its mean) + b(h) (weather(h) - its mean) + c(h), at the lead h and in the view's unit
"""

from typing import TypedDict

import numpy as np

from wind.core.state import Array
from wind.features.named import NamedInputs

WEATHER_INPUTS = ("weather_implied", "weather_speed")
"""The drift reads the first of these that a recipe has."""


class Drift(TypedDict):
    level: str
    weather: str
    """The names of the two inputs."""
    means: list[float]
    weights: Array
    """(leads, 3): a, b and c."""


def _terms(named: NamedInputs, drift: Drift, shape: tuple[int, int]) -> Array:
    """(rows, leads, 3): the latest value, the weather and 1. What is missing stands at its mean."""
    level_mean, weather_mean = drift["means"]
    latest = np.nan_to_num(named.static[drift["level"]][:, None] - level_mean)
    weather = np.nan_to_num(named.future.get(drift["weather"], np.nan) - weather_mean)
    return np.stack([np.broadcast_to(term, shape) for term in (latest, weather, 1.0)], axis=-1)


def fit_drift(named: NamedInputs, level: str, changes: Array) -> Drift | None:
    """Least squares for each lead; None unless the inputs hold both the target's ``level`` and forecast wind."""
    usable = [name for name in WEATHER_INPUTS if np.isfinite(named.future.get(name, np.nan)).any()]
    if not usable or level not in named.static:
        return None
    means = [float(np.nanmean(named.static[level])), float(np.nanmean(named.future[usable[0]]))]
    drift = Drift(level=level, weather=usable[0], means=means, weights=np.empty((changes.shape[1], 3)))
    terms = _terms(named, drift, changes.shape)
    for lead, is_known in enumerate(np.isfinite(changes).T):
        drift["weights"][lead] = np.linalg.lstsq(terms[is_known, lead], changes[is_known, lead])[0]
    return drift


def drift_to_mean(named: NamedInputs, level: str, leads: int) -> Drift:
    """The change from the latest value of ``level`` back to its mean. What that leaves to learn is the level itself."""
    mean = float(np.nanmean(named.static[level]))
    return Drift(level=level, weather="", means=[mean, 0.0], weights=np.tile([-1.0, 0.0, 0.0], (leads, 1)))


def expected_changes(named: NamedInputs, drift: Drift | None, shape: tuple[int, int]) -> Array:
    """(rows, leads); zeros without a drift."""
    if drift is None:
        return np.zeros(shape)
    return np.asarray((_terms(named, drift, shape) * drift["weights"]).sum(axis=-1))
