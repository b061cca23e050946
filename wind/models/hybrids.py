"""Networks joined with another method: PSO-BP and LSTM-XGBoost."""

from dataclasses import replace

import numpy as np

from wind.core.parts import per_budget
from wind.core.state import Array, State
from wind.models.base import FitContext, Inputs, PointLearner, Samples
from wind.models.networks import Rnn
from wind.models.tabular import Shrink
from wind.models.trees import Depth, Rounds, XgBoost


class LstmXgBoost(Rnn, PointLearner):
    """An LSTM, then boosted trees that correct it from the inputs, its hidden state and its forecast."""

    trees: Rounds = 300
    depth: Depth = 1
    shrink: Shrink = None

    effort = {**Rnn.effort, "trees": per_budget(60, 300, 750)}

    def _trees(self) -> XgBoost:
        return XgBoost(kind="xgboost", trees=self.trees, depth=self.depth, shrink=self.shrink, max_rows=60_000)

    def _first_stage(self, network: State, inputs: Inputs) -> tuple[Array, Inputs]:
        """The LSTM's forecast, and the inputs of the trees."""
        from wind.models import training

        module = self.restore(network)
        forecast = training.apply(module, inputs)
        summary = training.apply(lambda past, static, _: module.summarise(past, static), inputs)  # type: ignore[operator]
        return forecast[:, :, 0], Inputs(inputs.past, summary, np.concatenate([inputs.future, forecast], axis=2))

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        network = super().fit(train, valid, context)

        def errors(samples: Samples) -> Samples:
            forecast, inputs = self._first_stage(network, samples.inputs)
            return replace(samples, inputs=inputs, targets=samples.targets - forecast)

        trees = self._trees().fit(errors(train), None if valid is None else errors(valid), context)
        return {**network, "trees": trees, "settled": network["settled"] | trees["settled"]}

    def predict(self, state: State, inputs: Inputs) -> Array:
        forecast, extended = self._first_stage(state, inputs)
        return forecast + self._trees().predict(state["trees"], extended)
