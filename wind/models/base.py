"""What every learner takes and gives."""

from abc import abstractmethod
from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypedDict, TypeVar

import numpy as np
from pydantic import Field, field_validator

from wind.core.parts import Part
from wind.core.state import Array
from wind.core.work import Device

CLOCK_FEATURES = 2
"""The width of ``Inputs.future`` without weather: the sine and cosine of the time of day."""


class Progress(TypedDict, total=False):
    """The keys of a learner's state that others read."""

    curve: list[float]
    """The validation loss per epoch or round."""
    train_curve: list[float]
    settled: dict[str, Any]
    """The settings, such as an epoch count, that repeat this fit without validation data."""


LearnerState: TypeAlias = Any
"""What a learner stores, of a type that only it knows: a ``Progress`` with its own arrays and JSON values."""
Result = TypeVar("Result")
Fitting: TypeAlias = Generator[Any, Any, Result]
"""A fit that pauses whenever it needs a network trained: it yields a ``NetworkFit``, and is sent the ``Trained``.

That lets ``batching.run_together`` train the networks of several fits as one batch.
"""


@dataclass(frozen=True)
class Inputs:
    """Standardised float32 inputs, a row per issue time, in time order. Any width may be 0.

    They are finite unless the learner declares ``takes_missing``.
    """

    past: Array
    """(rows, lags, channels): recent history, oldest first."""
    static: Array
    """(rows, features): what describes the issue time."""
    future: Array
    """(rows, leads, features): what is known in advance about each valid time, such as forecast weather."""

    def __len__(self) -> int:
        return len(self.static)

    @property
    def leads(self) -> int:
        return self.future.shape[1]

    @property
    def foresees(self) -> bool:
        """Whether ``future`` holds weather."""
        return self.future.shape[2] > CLOCK_FEATURES

    def take(self, rows: Array | slice) -> "Inputs":
        return Inputs(self.past[rows], self.static[rows], self.future[rows])

    def flat(self) -> Array:
        """(rows, features): ``past`` and ``static`` side by side."""
        width = self.past.shape[1] * self.past.shape[2]
        return np.hstack([self.past.reshape(len(self), width), self.static])


@dataclass(frozen=True)
class Samples:
    """Inputs with their outcomes."""

    inputs: Inputs
    targets: Array
    """(rows, leads), float32, each lead scaled to about unit spread; NaN where not measured.

    As a rule they are changes from the latest value, so 0 is persistence. Each row has at least one.
    """
    weights: Array | None = None
    """(rows,), with mean 1; None weighs the rows equally."""
    bounds: Array | None = None
    """(rows, leads, 2): the lowest and highest possible target, to which forecasts will be clipped."""

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Array | slice) -> Self:
        weights, bounds = (None if values is None else values[rows] for values in (self.weights, self.bounds))
        return replace(self, inputs=self.inputs.take(rows), targets=self.targets[rows], weights=weights, bounds=bounds)


@dataclass(frozen=True)
class FitContext:
    """What a fit needs beside its data."""

    seed: int = 0
    levels: tuple[float, ...] = (0.5,)
    """The ascending quantile levels of a quantile head."""
    device: Device = "auto"
    best_curve: tuple[float, ...] = ()
    """In a search, the best candidate's validation loss per epoch. A fit that cannot catch up may stop."""
    earlier: LearnerState | None = None
    """In a refit, the state from the first fit, which a learner may continue from."""
    start: LearnerState | None = None
    """This learner's state from a fit on nearly the same rows. A learner may update it, in place of starting anew."""
    names: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    """The names of the channels of ``Inputs.past``, and of the features of ``Inputs.static``."""
    must_learn: bool = False
    """Whether early stopping has to keep a trained model, even if the untrained one does better."""


@dataclass(frozen=True)
class Footprint:
    """What decides which networks train as one batch."""

    family: Hashable
    """Equal for networks that can: they have the same layers, the same shape of data and the same steps."""
    widths: tuple[int, ...]
    """The settings, such as units and filters, that are padded to the largest in the batch."""
    positions: int
    """Rows times sequence steps in one training step."""


class Learner(Part):
    """Settings of a regression from ``Inputs`` to all leads. It holds no fitted state itself."""

    head: Literal["point", "quantile"] = Field("point", description="One value per lead, or one per quantile level.")

    uses_gpu: ClassVar[bool] = False
    stacks: ClassVar[bool] = False
    """Whether it is a network whose layers are all in ``neural.stacked``, so that several can train as one batch."""
    takes_missing: ClassVar[bool] = False
    updates_refit: ClassVar[bool] = False
    """Whether a refit with ``context.start`` and a sample of the rows brings that state up to date."""

    @abstractmethod
    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> LearnerState:
        """Learn from ``train``; ``valid`` is later data for early stopping. Equal seeds give equal states."""

    def fitting(self, train: Samples, valid: Samples | None, context: FitContext) -> Fitting[LearnerState]:
        """``fit`` as a ``Fitting``. A learner that is no network never pauses."""
        yield from ()
        return self.fit(train, valid, context)

    def device_name(self, device: Device) -> str:
        """Where this process would fit it."""
        return "cpu"

    def footprint(self, train: Samples, valid: Samples | None) -> Footprint | None:
        """None for a learner that always trains by itself."""
        return None

    @abstractmethod
    def predict(self, state: LearnerState, inputs: Inputs) -> Array:
        """(rows, leads) for a point head, (rows, leads, levels) for a quantile head, on the CPU.

        A row's result does not depend on the other rows.
        """

    def last_layer(self, state: LearnerState, inputs: Inputs) -> Array | None:
        """(rows, nodes), if the forecasts of all leads are linear in these hidden nodes."""
        return None


class PointLearner(Learner):
    """A learner whose method gives one value per lead."""

    @field_validator("head")
    @classmethod
    def _point_only(cls, head: str) -> str:
        if head != "point":
            raise ValueError(
                "this learner gives one value per lead and has no quantile head; use a network such as gru, "
                "or intervals made from errors, such as conformal"
            )
        return head
