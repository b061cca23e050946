"""The average of several predictors, with weights by lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wind.core.state import Array
from wind.engine.predictors.protocol import ForecastContext, Predictor
from wind.inputs.view import View


class WeightedMember(NamedTuple):
    predictor: Predictor
    weights: Array
    """(leads,)."""


@dataclass(frozen=True)
class Weighted:
    """Quantiles are averaged level by level. Where a member has no forecast, the others share its weight."""

    members: Sequence[WeightedMember]
    needs_all: bool = False
    """Whether to give no forecast there instead. Weights of both signs cannot be shared out."""

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        total = np.zeros((len(view), leads, 1))
        weight_present = np.zeros((len(view), leads, 1))
        for member in self.members:
            if not member.weights.any():
                continue
            values = member.predictor.predict(view, leads, context)
            weights = member.weights[:, None]
            if not self.needs_all:
                weights = np.where(np.isfinite(values[..., :1]), weights, 0)
                values = np.nan_to_num(values)
            total = total + weights * values
            weight_present += weights
        return total / np.where(weight_present > 0, weight_present, np.nan)
