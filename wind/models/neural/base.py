"""The base of learners that the torch loop trains. Importing it does not load torch."""

from abc import abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from wind.core.state import Array
from wind.models.base import FitContext, Fitting, Inputs, LearnerState, Samples
from wind.models.batching import run_alone
from wind.models.neural.settings import LoopSettings, NetworkFit, Trained
from wind.models.neural.shape import Shape

if TYPE_CHECKING:
    from torch import nn

    from wind.models.neural.losses import Data

UPDATE_EPOCHS = 2
"""The most epochs that bring an older network up to date. Chosen by hand."""
UNCHECKED_RATE = 0.1
"""The share of the learning rate for an update that has no validation data to check it."""


class NetworkState(Trained):
    shape: dict[str, Any]
    """The fields of ``Shape``."""


class Neural(LoopSettings):
    """A learner that is a network. A subclass supplies the module, and overrides ``fitting`` in place of ``fit``."""

    @abstractmethod
    def build(self, shape: Shape) -> "nn.Module":
        """A module from ``(past, static, future)`` to (rows, leads, outputs).

        It may draw its first weights from torch's global generator, but nothing later: use
        ``layers.Dropout``. Quantiles may cross, since the loop sorts them.
        """

    def shape(self, train: Samples, context: FitContext) -> Shape:
        return Shape.of(train, context.levels if self.head == "quantile" else None)

    def objective(self) -> "type[Data]":
        """The class that holds the samples and gives their loss."""
        from wind.models.neural.losses import Data

        return Data

    def prepare(self, module: "nn.Module", train: Samples, seed: int) -> None:
        """A chance to change the first weights before training."""

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> LearnerState:
        return run_alone(self.fitting(train, valid, context))

    def fitting(self, train: Samples, valid: Samples | None, context: FitContext) -> Fitting[LearnerState]:
        """It ends in a ``NetworkState``, to which a subclass may add."""
        from wind.models.neural import runtime

        shape = self.shape(train, context)
        module = runtime.create(lambda: self.build(shape), context.seed)
        older = self._module_to_update(module, shape, valid, context)
        if older is None:
            self.prepare(module, train, context.seed)
            trained = yield NetworkFit(module, self, train, valid, context, self.objective())
        else:
            rate = self.learning_rate * (UNCHECKED_RATE if valid is None else self.decay)
            brief = self.updated(epochs=min(self.epochs, UPDATE_EPOCHS), learning_rate=rate)
            trained = yield NetworkFit(older, brief, train, valid, context, self.objective())
        return {"shape": asdict(shape), **trained}

    def _module_to_update(
        self, untrained: "nn.Module", shape: Shape, valid: Samples | None, context: FitContext
    ) -> "nn.Module | None":
        """The module of ``context.start``, unless there is none or it does worse than no training."""
        from wind.models.neural.losses import score

        if not context.start:
            return None
        older = self.trained_module(context.start | {"shape": asdict(shape)}).float()
        levels = context.levels if self.head == "quantile" else None
        # After a change of weather, old weights can do worse than none, and a short update does not mend them.
        if valid is None or score(older, valid, levels) < score(untrained, valid, levels):
            return older
        return None

    def trained_module(self, state: NetworkState) -> "nn.Module":
        """The trained module, on the CPU and ready to predict."""
        from wind.models.neural import runtime

        return runtime.restore(lambda: self.build(Shape(**state["shape"])), state["weights"])

    def predict(self, state: LearnerState, inputs: Inputs) -> Array:
        from wind.models.neural import runtime

        outputs = runtime.apply(self.trained_module(state), inputs)
        return np.sort(outputs, axis=2) if self.head == "quantile" else outputs[:, :, 0]
