"""Networks joined with another method: PSO-BP and LSTM-XGBoost."""

from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
from pydantic import Field

from wind.core.parts import per_budget
from wind.core.state import Array
from wind.models.arrays import cell_weights
from wind.models.base import FitContext, Fitting, Inputs, PointLearner, Samples
from wind.models.neural.architectures import Dense, Rnn
from wind.models.neural.base import NetworkState
from wind.models.tabular import Shrink, TableState
from wind.models.trees import Depth, Rounds, XgBoost
from wind.optimize.search import Search, minimize

if TYPE_CHECKING:
    from torch import nn

    from wind.models.neural.layers import Network

SWARM_ROWS = 2000
"""Training rows on which a particle is scored. Chosen by hand."""
SWARM_PENALTY = 0.01
"""The ridge penalty of that score. Chosen by hand."""


class PsoBp(Dense):
    """A dense network whose first hidden layer starts from the best weights that a particle swarm finds.

    A particle is scored by the error of a ridge regression on its nodes, so the output layer can still start at zero.
    """

    agents: int = Field(20, ge=2, le=1000, description="Particles in the swarm.")
    iterations: int = Field(20, ge=1, le=10_000, description="Moves of the swarm.")

    effort: ClassVar = {**Dense.effort, "agents": per_budget(10, 20, 30), "iterations": per_budget(10, 20, 50)}

    def prepare(self, module: "nn.Module", train: Samples, seed: int) -> None:
        import torch

        network = cast("Network", module)
        layer = next(part for part in network.encoder.modules() if isinstance(part, torch.nn.Linear))
        some = train.take(np.random.default_rng(seed).permutation(len(train))[:SWARM_ROWS])
        read = network.read(torch.tensor(some.inputs.past), torch.tensor(some.inputs.static)).numpy()
        features = np.column_stack([read, np.ones(len(some), np.float32)])
        targets = np.nan_to_num(some.targets)
        weights = cell_weights(some).mean(axis=1, keepdims=True)
        reach = 2 / np.sqrt(features.shape[1])

        def nodes(point: Array) -> Array:
            return (reach * (2 * point - 1)).reshape(self.units, -1).astype(np.float32)

        def error(point: Array) -> float:
            hidden = np.tanh(features @ nodes(point).T)
            weighted = (hidden * weights).T / len(some)
            cross = weighted @ targets
            explained = cross * np.linalg.solve(weighted @ hidden + SWARM_PENALTY * np.eye(self.units), cross)
            return -float(explained.sum())

        search = Search.parse({"optimizer": "pso", "agents": self.agents, "iterations": self.iterations})
        size = self.units * features.shape[1]
        found = minimize(search, lambda points: np.array([error(point) for point in points]), size, seed=seed)
        best = torch.from_numpy(nodes(found.points[0]))
        layer.load_state_dict({"weight": best[:, :-1], "bias": best[:, -1]})


class CorrectedNetwork(NetworkState):
    trees: TableState


class LstmXgBoost(Rnn, PointLearner):
    """An LSTM, then boosted trees that correct it from the inputs, its hidden state and its forecast."""

    trees: Rounds = 300
    depth: Depth = 1
    shrink: Shrink = None

    updates_refit = False
    effort: ClassVar = {**Rnn.effort, "trees": per_budget(60, 300, 750)}

    def _trees(self) -> XgBoost:
        own = {"trees": self.trees, "depth": self.depth, "shrink": self.shrink}
        return XgBoost.parse({"kind": "xgboost", "max_rows": 60_000, **own})

    def _first_stage(self, network: NetworkState, inputs: Inputs) -> tuple[Array, Inputs]:
        """The LSTM's forecast, and the inputs of the trees."""
        from wind.models.neural import runtime

        module = cast("Network", self.trained_module(network))
        forecast = runtime.apply(module, inputs)
        summary = runtime.apply(lambda past, static, _: module.summarise(past, static), inputs)
        return forecast[:, :, 0], Inputs(inputs.past, summary, np.concatenate([inputs.future, forecast], axis=2))

    def fitting(self, train: Samples, valid: Samples | None, context: FitContext) -> Fitting[CorrectedNetwork]:
        network: NetworkState = yield from super().fitting(train, valid, context)

        def errors(samples: Samples) -> Samples:
            forecast, inputs = self._first_stage(network, samples.inputs)
            return Samples(inputs, samples.targets - forecast, samples.weights)

        trees = self._trees().fit(errors(train), None if valid is None else errors(valid), context)
        return {**network, "trees": trees, "settled": network["settled"] | trees["settled"]}

    def predict(self, state: CorrectedNetwork, inputs: Inputs) -> Array:
        forecast, extended = self._first_stage(state, inputs)
        return forecast + self._trees().predict(state["trees"], extended)
