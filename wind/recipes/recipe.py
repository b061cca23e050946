"""The one form that every model takes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from wind.core.errors import ConfigError, unknown
from wind.core.parts import Part, Registry, Settings, per_budget
from wind.decompose.base import Decomposer, Denoiser
from wind.decompose.registry import DECOMPOSERS, DENOISERS
from wind.features.settings import Features
from wind.inputs.trace import Cleaning
from wind.intervals import INTERVALS
from wind.intervals.base import IntervalMethod
from wind.models.base import Learner
from wind.models.boosting import Booster
from wind.models.pretrained import Chronos
from wind.models.registry import BOOSTERS, LEARNERS
from wind.optimize.search import Search

STAGES: dict[str, Registry[Any]] = {
    "denoiser": DENOISERS,
    "decomposition": DECOMPOSERS,
    "learner": LEARNERS,
    "booster": BOOSTERS,
    "intervals": INTERVALS,
}
FITNESSES = {
    "denoiser": ("validation", "snr"),
    "decomposition": ("validation", "entropy"),
    "learner": ("validation", "rmse"),
}
"""What a search of each stage can minimise."""
FIXED_LEARNERS = ("persistence", "climatology", "chronos")
"""The learners that are not trained."""
MOST_HELD_OUT = 0.8
"""The share of the training period that the two held-out blocks may take together. Chosen by hand."""


class Shares(Settings):
    """How much of the training period is held out, after the fit block and in this order."""

    validation: float = Field(0.15, ge=0.02, le=0.45, description="For tuning, early stopping and blend weights.")
    calibration: float = Field(0.15, ge=0.02, le=0.45, description="For the intervals.")

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.validation + self.calibration > MOST_HELD_OUT:
            raise ValueError(f"The held-out blocks leave too little to fit on; keep them to {MOST_HELD_OUT} together")
        return self


class Tuning(Settings):
    """The searches. They run in this order, each on data before the calibration block."""

    denoiser: Search | None = None
    decomposition: Search | None = None
    learner: Search | None = None
    rows: int = Field(6000, ge=200, description="The most rows that one candidate is fitted to.")

    effort: ClassVar = {"rows": per_budget(1500, 6000, 50_000)}


class Blend(Settings):
    """Several recipes, weighted on the validation block."""

    members: dict[str, "Recipe"] = Field(min_length=1)
    method: Literal["pinball", "pareto"] = Field(
        "pinball", description="Mix quantiles for the least pinball loss, or points on the front of MAPE and MSE."
    )
    optimizer: Search | None = Field(None, description="The two-objective search of the pareto method.")

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if self.method == "pareto":
            if self.optimizer is None:
                raise ValueError("A pareto blend needs a search; set blend.optimizer=imosfo")
            self.optimizer.check(pareto=True)
        return self


class Recipe(Settings):
    """Cleaning, signal stages, features, a learner or a blend, searches and intervals."""

    cleaning: Cleaning = Cleaning()
    denoiser: SerializeAsAny[Denoiser] | None = None
    decomposition: SerializeAsAny[Decomposer] | None = None
    window: int = Field(256, ge=16, le=8192, description="The steps in each trailing window.")
    remainder: bool = Field(True, description="Forecast what the components leave over, too.")
    joint: bool = Field(False, description="Refit the components' output weights together, on the error of their sum.")
    features: Features = Features()
    learner: SerializeAsAny[Learner] | None = None
    booster: SerializeAsAny[Booster] | None = None
    blend: Blend | None = None
    tuning: Tuning = Tuning()
    early_stopping: bool = Field(True, description="Stop a learner's training where it does best on validation data.")
    intervals: SerializeAsAny[IntervalMethod]
    error_block: Literal["calibration", "fit", "whole"] = Field(
        "calibration", description="The part of the training period whose errors make the intervals."
    )
    widening: bool = Field(True, description="Widen the intervals if the history is shorter than a year.")
    adaptive: bool = Field(True, description="Keep the intervals calibrated as outcomes arrive.")
    adaptive_rate: float = Field(0.003, gt=0, le=0.1, description="How far one outcome moves a quantile's level.")
    adaptive_dependence: bool = Field(False, description="Let scenarios follow the outcomes since training.")
    bias_days: float | None = Field(14, ge=1, description="With weather, correct a bias of about so many recent days.")
    blocks: Shares = Shares()
    max_rows: int | None = Field(None, ge=200, description="Train on at most this many of the latest rows.")
    extra_leads: bool = Field(True, description="Also learn leads beyond the horizon, for when measurements are late.")
    refit: bool = Field(False, description="After calibration, let the learners see the held-out blocks too.")
    backups: bool = Field(True, description="With weather, also fit small models for when it or the data is lost.")
    cold_start: bool = Field(False, description="With weather and a short history, lean on a generic power curve.")
    granule_forecast: bool = Field(False, description="Also forecast the low, mean and high of the horizon.")
    whole_series: bool = Field(False, description="Preprocess the whole series at once. It sees the future.")

    @field_validator(*STAGES, mode="before")
    @classmethod
    def _build(cls, spec: Any, info: ValidationInfo) -> Part | None:
        if spec is None:
            return None
        if not isinstance(spec, str | Mapping | Part):
            raise unknown(str(info.field_name), spec, STAGES[str(info.field_name)].entries)
        return STAGES[str(info.field_name)].build(spec, (info.context or {}).get("budget", "standard"))

    @model_validator(mode="after")
    def _workable(self) -> Self:
        self._check_learner()
        self._check_signal_stages()
        for stage in FITNESSES:
            self._check_search(stage)
        return self

    def _check_learner(self) -> None:
        if not self.learner and not self.blend:
            raise ConfigError("A recipe needs a learner or a blend; set one, such as learner=ridge.")
        if self.learner and self.blend:
            raise ConfigError(
                "A blend has members in place of a learner; change blend.members.NAME.learner, or set blend=none."
            )
        if self.learner and self.gives_quantiles:
            advice = "use a point learner with intervals=conformal or kde"
            if self.decomposition:
                raise ConfigError(f"Quantiles of components do not add up; {advice}.")
            if self.booster:
                raise ConfigError(f"A booster corrects point forecasts; {advice}.")
        if self.intervals.from_learner and not self.gives_quantiles:
            raise ConfigError(
                "intervals=quantile needs a quantile head or a pinball blend; use intervals=conformal or kde."
            )
        if self.learner and self.learner.kind == "climatology" and self.features.history:
            raise ConfigError("The climatology learner ignores recent values; set features.history=false.")

    def _check_signal_stages(self) -> None:
        if self.transforms and not self.features.history:
            raise ConfigError("Denoising and decomposition need measurements; set features.history=true.")
        if self.transforms and self.features.lags > self.window:
            raise ConfigError("features.lags is longer than the window; raise window.")
        if self.whole_series and not self.preprocesses:
            raise ConfigError("whole_series changes nothing without a denoiser, a decomposition or granules; add one.")
        for part in (self.denoiser, self.decomposition):
            if part:
                part.check(self.window)

    def _check_search(self, stage: str) -> None:
        search = getattr(self.tuning, stage)
        if search is None or self.blend:
            return  # A blend's searches are checked in the members that inherit them.
        part = getattr(self, stage)
        if part is None:
            raise ConfigError(f"tuning.{stage} has no {stage} to tune; add one, or set tuning.{stage}=none.")
        search.check(pareto=False)
        if search.fitness not in FITNESSES[stage]:
            raise unknown(f"fitness for tuning.{stage}", search.fitness, FITNESSES[stage])
        settings = type(part).model_fields
        for name, search_range in search.space.items():
            if name not in settings:
                raise unknown(f"setting of '{part.kind}' in tuning.{stage}.space", name, settings)
            for bound in (search_range.low, search_range.high):
                value = round(bound) if search_range.integer else bound
                part.updated(**{name: value})  # This raises if the part refuses the value.

    def check_installed(self) -> None:
        """Raise ``ConfigError`` if fitting needs a package that is missing."""
        for pipeline in self.pipelines:
            if isinstance(pipeline.learner, Chronos):
                pipeline.learner.check_installed()
            for stage in FITNESSES:
                if search := getattr(pipeline.tuning, stage):
                    search.check_installed()

    @property
    def pipelines(self) -> list["Recipe"]:
        """The recipes with a learner: this one, or its members'."""
        if self.blend is None:
            return [self]
        return [pipeline for member in self.blend.members.values() for pipeline in member.pipelines]

    @property
    def pretrained(self) -> "Recipe | None":
        """The pipeline that forecasts with a pretrained model, if there is one."""
        for pipeline in self.pipelines:
            if isinstance(pipeline.learner, Chronos):
                return pipeline
        return None

    def steps_read(self, step: pd.Timedelta) -> int:
        """The longest window, or context of a pretrained model."""
        lengths = []
        for pipeline in self.pipelines:
            lengths.append(pipeline.window)
            if isinstance(pipeline.learner, Chronos):
                lengths.append(pd.Timedelta(hours=pipeline.learner.context_hours) // step)
        return max(lengths)

    @property
    def transforms(self) -> bool:
        """Whether this recipe itself denoises or decomposes the series."""
        return bool(self.denoiser or self.decomposition)

    @property
    def preprocesses(self) -> bool:
        """Whether any of its pipelines has a stage that ``whole_series`` would let see the future."""
        return any(pipeline.transforms or pipeline.features.granules for pipeline in self.pipelines)

    @property
    def gives_quantiles(self) -> bool:
        if self.learner:
            return self.learner.head == "quantile"
        return self.blend is not None and self.blend.method == "pinball"

    @property
    def learns(self) -> bool:
        """Whether anything is trained."""
        if self.learner is None or self.booster:
            return True
        return self.learner.kind not in FIXED_LEARNERS

    @property
    def uses_history(self) -> bool:
        return any(pipeline.features.history for pipeline in self.pipelines)

    @property
    def uses_weather(self) -> bool:
        return any(pipeline.features.weather for pipeline in self.pipelines)

    @property
    def sees_future(self) -> bool:
        return self.whole_series or any(pipeline.whole_series for pipeline in self.pipelines)
