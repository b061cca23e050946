"""What the training loop takes and gives. Importing this does not load torch."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from wind.core.parts import per_budget
from wind.core.state import Array
from wind.core.work import Device
from wind.models.base import FitContext, Footprint, Inputs, Learner, Progress, Samples

if TYPE_CHECKING:
    from torch import nn

    from wind.models.neural.losses import Data

LEAST_STEPS = 8
"""Steps in an epoch, however few its rows. Chosen by hand."""
WIDTHS = ("units", "filters")
MEMBERS_OWN = {*WIDTHS, "learning_rate", "decay", "decay_every", "l2", "clip", "dropout", "epochs", "patience"}
"""The settings in which the members of a batch may differ."""


class Trained(Progress):
    """What the loop gives."""

    weights: dict[str, Array]


class LoopSettings(Learner):
    """The settings of the training loop."""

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

    def batch_rows(self, inputs: Inputs) -> int:
        """The rows in one step."""
        return self.batch_size

    def rate(self, epochs_done: float) -> float:
        """The learning rate at a point in training."""
        return self.learning_rate * self.decay ** (epochs_done // self.decay_every)

    def sequence_steps(self, inputs: Inputs) -> int:
        """How often the hidden layers run for one row."""
        return 1

    def epoch_rows(self, train: Samples) -> int:
        """The rows that one epoch draws."""
        if self.epoch_steps is None:
            return len(train)
        return min(len(train), self.batch_rows(train.inputs) * self.epoch_steps)

    def steps_per_epoch(self, train: Samples) -> int:
        rows = self.epoch_rows(train)
        return min(rows, max(LEAST_STEPS, math.ceil(rows / self.batch_rows(train.inputs))))

    def device_name(self, device: Device) -> str:
        from wind.models.neural import runtime

        return runtime.device_name(device)

    def footprint(self, train: Samples, valid: Samples | None) -> Footprint | None:
        if not self.stacks:
            return None
        inputs = train.inputs
        family: Hashable = (
            self.model_dump_json(exclude=MEMBERS_OWN),
            (inputs.past.shape[1:], inputs.static.shape[1:], inputs.future.shape[1:]),
            self.epoch_rows(train),
            None if valid is None else len(valid),
        )
        widths = tuple(size for name, size in self if name in WIDTHS)
        return Footprint(family, widths, self.batch_rows(inputs) * self.sequence_steps(inputs))


@dataclass(frozen=True)
class NetworkFit:
    """A network to train, with its first weights. Training does not change a module's buffers."""

    module: "nn.Module"
    settings: LoopSettings
    train: Samples
    valid: Samples | None
    context: FitContext
    objective: "type[Data]"

    @property
    def levels(self) -> tuple[float, ...] | None:
        """The quantile levels of the loss; None for squared error."""
        return self.context.levels if self.settings.head == "quantile" else None
