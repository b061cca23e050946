"""Predictors in an order of preference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wind.core.state import Array
from wind.engine.predictors.protocol import ForecastContext, Predictor
from wind.inputs.view import View


def everywhere(view: View, leads: int) -> Array:
    return np.ones((len(view), leads), bool)


class Preference(NamedTuple):
    predictor: Predictor
    applies: Callable[[View, int], Array] = everywhere
    """Gives (rows, leads): where the predictor may be used."""


class Chosen(NamedTuple):
    values: Array
    preference: Array
    """(rows, leads): the index of the preference that gave each forecast; -1 if none did."""


@dataclass(frozen=True)
class FirstAvailable:
    """Each row and lead takes the first predictor that applies there and has a forecast. No other is asked."""

    preferences: Sequence[Preference]
    width: int
    """How many values each predictor gives for a lead."""

    def choose(self, view: View, leads: int, context: ForecastContext) -> Chosen:
        values = np.full((len(view), leads, self.width), np.nan)
        chosen = np.full((len(view), leads), -1)
        for index, (predictor, applies) in enumerate(self.preferences):
            is_open = chosen < 0
            if not is_open.any():
                break
            wanted = is_open & applies(view, leads)
            rows = np.flatnonzero(wanted.any(axis=1))
            if not len(rows):
                continue
            offered = predictor.predict(view.take(rows), leads, context)
            wanted[rows] &= np.isfinite(offered).all(axis=-1)
            values[wanted] = offered[wanted[rows]]
            chosen[wanted] = index
        return Chosen(values, chosen)

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        return self.choose(view, leads, context).values
