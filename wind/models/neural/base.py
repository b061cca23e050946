"""The base of learners that the torch loop trains. Importing it does not load torch."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from wind.core.parts import per_budget
from wind.core.state import Array
from wind.models.base import FitContext, Inputs, Learner, LearnerState, Progress, Samples

if TYPE_CHECKING:
    from torch import nn

    from wind.models.neural.loop import Data

UPDATE_EPOCHS = 2
UNCHECKED_RATE = 0.1
"""The share of the learning rate for an update that has no validation data to check it."""


class Trained(Progress):
    """What the loop gives."""

    weights: dict[str, Array]


class NetworkState(Trained):
    shape: dict[str, Any]
    """The fields of ``Shape``."""


@dataclass(frozen=True)
class Shape:
    """What a network is built for: the widths of ``Inputs``, and the answer that it starts from."""

    lags: int
    channels: int
    static: int
    future: int
    start: Array
    """(leads, outputs): one column of zeros for a point head, the targets' own quantiles for a quantile head."""
    nodes: Sequence[int] = ()
    """For a graph network, the node of each channel and then of each static input."""

    @property
    def leads(self) -> int:
        return self.start.shape[0]

    @property
    def outputs(self) -> int:
        return self.start.shape[1]

    @classmethod
    def of(cls, samples: Samples, levels: tuple[float, ...] | None) -> Self:
        inputs = samples.inputs
        start = np.zeros((inputs.leads, len(levels) if levels else 1), np.float32)
        for lead, targets in enumerate(samples.targets.T):
            measured = targets[np.isfinite(targets)]
            if levels and len(measured):
                start[lead] = np.quantile(measured, levels)
        return cls(inputs.past.shape[1], inputs.past.shape[2], inputs.static.shape[1], inputs.future.shape[2], start)


class Neural(Learner):
    """The settings of the training loop. A subclass supplies the module."""

    epochs: int = Field(40, ge=0, description="The most passes over the training data.")
    batch_size: int = Field(128, ge=1, description="Rows per step; fewer if an epoch would have under 8 steps.")
    epoch_steps: int | None = Field(
        None, ge=1, description="The most steps in an epoch. With more rows than that takes, each epoch draws its own."
    )
    learning_rate: float = Field(0.005, gt=0, description="Adam's first step size.")
    decay: float = Field(0.3, gt=0, le=1, description="Factor on the learning rate at each step of its decay.")
    decay_every: int = Field(15, ge=1, description="Epochs between the steps of the decay.")
    l2: float = Field(1e-4, ge=0, description="Penalty on the squared weights.")
    clip: float = Field(1.0, gt=0, description="The largest norm of a gradient.")
    patience: int = Field(6, ge=1, description="Training stops after this many epochs with no gain on validation data.")

    uses_gpu = True
    decoupled: ClassVar[bool] = False
    """Whether ``l2`` shrinks the weights directly, as in AdamW, and not through the loss."""
    effort: ClassVar = {
        "epochs": per_budget(12, 40, 100),
        "batch_size": per_budget(256, 128, 128),
        "learning_rate": per_budget(0.01, 0.005, 0.005),
        "decay_every": per_budget(8, 15, 40),
        "patience": per_budget(3, 6, 20),
    }

    @abstractmethod
    def build(self, shape: Shape) -> "nn.Module":
        """A module from ``(past, static, future)`` to (rows, leads, outputs).

        It may draw its first weights from torch's global generator, but nothing later: use
        ``loop.Dropout``. Quantiles may cross, since the loop sorts them.
        """

    def shape(self, train: Samples, context: FitContext) -> Shape:
        return Shape.of(train, context.levels if self.head == "quantile" else None)

    def objective(self) -> "type[Data]":
        """The class that holds the samples and gives their loss."""
        from wind.models.neural.loop import Data

        return Data

    def batch_rows(self, inputs: Inputs) -> int:
        """The rows in one step."""
        return self.batch_size

    def rate(self, epochs_done: float) -> float:
        """The learning rate at a point in training."""
        return self.learning_rate * self.decay ** (epochs_done // self.decay_every)

    def prepare(self, module: "nn.Module", train: Samples, seed: int) -> None:
        """A chance to change the first weights before training."""

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> LearnerState:
        """A ``NetworkState``, to which a subclass may add."""
        from wind.models.neural import loop

        levels = context.levels if self.head == "quantile" else None
        shape, data = self.shape(train, context), self.objective()
        module = loop.create(lambda: self.build(shape), context.seed)
        if context.start:
            older = self.trained_module(context.start | {"shape": asdict(shape)}).float()
            # After a change of weather, old weights can do worse than none, and a short update does not mend them.
            if valid is None or loop.score(older, valid, levels) < loop.score(module, valid, levels):
                rate = self.learning_rate * (UNCHECKED_RATE if valid is None else self.decay)
                brief = self.updated(epochs=min(self.epochs, UPDATE_EPOCHS), learning_rate=rate)
                return {"shape": asdict(shape), **loop.fit(older, brief, train, valid, context, levels, data)}
        self.prepare(module, train, context.seed)
        return {"shape": asdict(shape), **loop.fit(module, self, train, valid, context, levels, data)}

    def trained_module(self, state: NetworkState) -> "nn.Module":
        """The trained module, on the CPU and ready to predict."""
        from wind.models.neural import loop

        return loop.restore(lambda: self.build(Shape(**state["shape"])), state["weights"])

    def predict(self, state: LearnerState, inputs: Inputs) -> Array:
        from wind.models.neural import loop

        outputs = loop.apply(self.trained_module(state), inputs)
        return np.sort(outputs, axis=2) if self.head == "quantile" else outputs[:, :, 0]
