"""The default model's quantile network: its settings. Importing it does not load torch."""

import math
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, ClassVar, Literal, NotRequired, TypedDict

from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array, State
from wind.models.base import FitContext, Fitting, Inputs, Samples
from wind.models.cases import ByCase, Cases
from wind.models.neural.base import Neural
from wind.models.neural.lead_forecast import forecast
from wind.models.neural.settings import NetworkFit
from wind.models.neural.shape import Shape

if TYPE_CHECKING:
    from torch import nn

WARM_UP = 0.15
"""The share of training over which the learning rate rises. Chosen by hand."""
LEAST_BATCH = 32
"""Rows in a step, however few the samples. Chosen by hand."""
EARLIER_SHARE = 1 / 3
"""After a refit, the first networks' weight in the forecast. Chosen by hand."""
UPDATE_RATE = 0.1
"""An update is one pass, at this share of the learning rate."""


class LeadNetworkState(TypedDict):
    shape: State
    weights: dict[str, Array]
    curve: list[float]
    train_curve: list[float]
    earlier: NotRequired[State]
    """After a refit, the first fit's ``shape`` and ``weights``."""


class LeadNetwork(Neural, ByCase):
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
    least_steps: int = Field(64, ge=1, description="Batches shrink, down to 32 rows, to give an epoch this many steps.")

    takes_missing = updates_refit = True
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
        """One cycle (Smith and Topin 2019): a straight rise over the share w of training, then half a cosine down.

        rate = highest (decay + (1 - decay) min(t / w, (1 + cos(π (t - w) / (1 - w))) / 2)), at the share t done
        """
        done = epochs_done / self.epochs
        fall = (1 + math.cos(math.pi * max(done - WARM_UP, 0) / (1 - WARM_UP))) / 2
        return self.learning_rate * (self.decay + (1 - self.decay) * min(done / WARM_UP, fall))

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.lead_module import LeadModule

        return LeadModule(
            shape,
            members=self.members,
            units=self.units,
            weather_units=self.weather_units,
            noise=self.noise,
            weather_noise=self.weather_noise,
        )

    def usual_cases(self) -> Cases:
        """Weather needs more passes, as does one lead, whose outcomes come once a pass."""
        twice = 2 * self.epochs
        thrice = 3 * self.epochs
        return {"weather": {"epochs": twice}, "one_lead": {"epochs": twice}, "one_lead_weather": {"epochs": thrice}}

    def batch_rows(self, inputs: Inputs) -> int:
        return min(self.batch_size, max(LEAST_BATCH, len(inputs) // self.least_steps))

    def fitting(self, train: Samples, valid: Samples | None, context: FitContext) -> Fitting[State]:
        from wind.models.neural import lead_module, runtime

        settings = self.case_of(train.inputs)
        if context.earlier:
            context = replace(context, seed=context.seed + 1)
        if context.start and valid is None:
            shape = context.start["shape"]
            module = self.trained_module(context.start).float()
            earlier = context.start.get("earlier")
            brief = {"epochs": 1, "learning_rate": UPDATE_RATE * settings.learning_rate}
            settings = settings.model_copy(update=brief)
        else:
            built = Shape.of(train, context.levels)
            shape = asdict(built)
            module = runtime.create(lambda: self.build(built), context.seed)
            earlier = context.earlier
        fitted = yield NetworkFit(module, settings, train, valid, context, lead_module.BoundedPinball)
        state = LeadNetworkState(
            shape=shape, weights=fitted["weights"], curve=fitted["curve"], train_curve=fitted["train_curve"]
        )
        if earlier:
            state["earlier"] = {key: earlier[key] for key in ("shape", "weights")}
        return dict(state)

    def predict(self, state: State, inputs: Inputs) -> Array:
        latest = forecast(Shape(**state["shape"]), state["weights"], inputs)
        if not (earlier := state.get("earlier")):
            return latest
        return latest + EARLIER_SHARE * (forecast(Shape(**earlier["shape"]), earlier["weights"], inputs) - latest)
