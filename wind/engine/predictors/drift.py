"""The linear part of a change: away from the latest value, and towards what the weather says.

Days ahead, the latest value tells little, and a learner of changes would spend itself on subtracting it again.
Trees and networks with noisy inputs do that badly, so where there is weather they learn what this leaves.

change(h) = a(h) (latest - its mean) + b(h) (weather(h) - its mean) + c(h), at the lead h and in the target's unit
"""

from typing import TypedDict

import numpy as np

from wind.core.state import Array
from wind.features.design import NamedInputs

WEATHER = ("weather_implied", "weather_speed")
"""The first of these that a recipe has."""


class Drift(TypedDict):
    level: str
    weather: str
    """The names of the two inputs."""
    means: list[float]
    weights: Array
    """(leads, 3): a, b and c."""


def _terms(named: NamedInputs, drift: Drift, shape: tuple[int, int]) -> Array:
    """(rows, leads, 3): the latest value, the weather and 1. What is missing stands at its mean."""
    latest, weather = named.static[drift["level"]][:, None], named.future.get(drift["weather"], np.nan)
    terms = [np.nan_to_num(values - mean) for values, mean in zip((latest, weather), drift["means"], strict=True)]
    return np.stack([np.broadcast_to(term, shape) for term in (*terms, 1.0)], axis=-1)


def fit_drift(named: NamedInputs, level: str, moves: Array) -> Drift | None:
    """Least squares per lead; None unless the inputs hold both the target's ``level`` and forecast wind."""
    weather = next((name for name in WEATHER if np.isfinite(named.future.get(name, np.nan)).any()), None)
    if weather is None or level not in named.static:
        return None
    means = [float(np.nanmean(values)) for values in (named.static[level], named.future[weather])]
    drift = Drift(level=level, weather=weather, means=means, weights=np.empty(0))
    terms, known = _terms(named, drift, moves.shape), np.isfinite(moves)
    fits = (np.linalg.lstsq(terms[rows, lead], moves[rows, lead])[0] for lead, rows in enumerate(known.T))
    return drift | {"weights": np.array(list(fits))}


def expected_moves(named: NamedInputs, drift: Drift | None, shape: tuple[int, int]) -> Array:
    """(rows, leads); zeros without a drift."""
    return np.zeros(shape) if drift is None else (_terms(named, drift, shape) * drift["weights"]).sum(axis=-1)
