"""The default model's quantile network: its settings. Importing it does not load torch."""

import math
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array, State
from wind.models.base import FitContext, Inputs, Samples
from wind.models.neural.base import Neural, Shape

if TYPE_CHECKING:
    from torch import nn

WARM_UP = 0.15
STEPS_PER_EPOCH = 64
EARLIER_SHARE = 1 / 3


class LeadNetwork(Neural):
    """A few small networks, trained side by side and averaged.

    Wind is mostly noise, so they are held back by noisy inputs and strong weight decay rather than by
    stopping early. A refit trains new networks on all the data and keeps the first ones in the mean.
    """

    head: Literal["quantile"] = "quantile"
    members: int = Field(3, ge=1, le=64, description="How many networks are averaged.")
    units: int = Field(48, ge=2, le=1024, description="Hidden units that read the issue time's inputs.")
    weather_units: int = Field(64, ge=2, le=1024, description="Hidden units per layer that read each valid time.")
    noise: float = Field(0.3, ge=0, le=2, description="Noise on the issue time's inputs, in standard deviations.")
    weather_noise: float = Field(0.2, ge=0, le=2, description="Noise on each valid time's inputs.")
    decay: float = Field(0.01, gt=0, le=1, description="The last learning rate as a share of the highest.")
    l2: float = Field(0.5, ge=0, description="Weight decay, as in AdamW.")

    takes_missing = True
    decoupled = True
    effort: ClassVar = {
        "members": per_budget(2, 3, 8),
        "epochs": per_budget(3, 6, 12),
        "learning_rate": per_budget(0.01, 0.008, 0.005),
        "batch_size": per_budget(256, 256, 256),
        "patience": per_budget(1000, 1000, 1000),
    }

    def search_space(self) -> dict[str, Range]:
        return {
            "units": Range(low=16, high=128, log=True, integer=True),
            "noise": Range(low=0.05, high=0.6),
            "l2": Range(low=0.05, high=3, log=True),
        }

    def rate(self, epochs_done: float) -> float:
        """One cycle: a straight rise, then half a cosine down."""
        done = epochs_done / self.epochs
        fall = (1 + math.cos(math.pi * max(done - WARM_UP, 0) / (1 - WARM_UP))) / 2
        return self.learning_rate * (self.decay + (1 - self.decay) * min(done / WARM_UP, fall))

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.lead_module import LeadModule

        return LeadModule(self, shape)

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        from wind.models.neural import lead_module, loop

        # Few rows get smaller batches. Weather needs more passes, as does one lead, whose outcomes come once a pass.
        batch_size = min(self.batch_size, max(32, len(train) // STEPS_PER_EPOCH))
        passes = 1 + train.inputs.foresees + (train.inputs.leads == 1)
        sized = self.updated(batch_size=batch_size, epochs=self.epochs * passes)
        shape, seed = Shape.of(train, context.levels), context.seed + bool(context.earlier)
        module = loop.create(lambda: self.build(shape), seed)
        context = replace(context, seed=seed)
        state = {
            "shape": asdict(shape),
            **loop.fit(module, sized, train, valid, context, context.levels, lead_module.BoundedPinball),
        }
        del state["settled"]
        if context.earlier:
            state["earlier"] = {key: context.earlier[key] for key in ("shape", "weights")}
        return state

    def predict(self, state: State, inputs: Inputs) -> Array:
        latest = super().predict(state, inputs)
        if "earlier" not in state:
            return latest
        return latest + np.float32(EARLIER_SHARE) * (super().predict(state["earlier"], inputs) - latest)
