"""The learner behind the reference forecasts."""

import numpy as np

from wind.core.state import Array, State
from wind.models.base import FitContext, Inputs, PointLearner, Samples


class Zero(PointLearner):
    """Predicts 0: persistence when the targets are changes, climatology when they are departures from the norm."""

    takes_missing = True

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        return {}

    def predict(self, state: State, inputs: Inputs) -> Array:
        return np.zeros((len(inputs), inputs.leads), np.float32)
