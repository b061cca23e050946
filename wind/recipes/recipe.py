"""The one form that every model takes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from wind.core.errors import ConfigError, unknown
from wind.core.parts import Part, Registry, Settings, per_budget
from wind.decompose.base import Decomposer, Denoiser
from wind.decompose.registry import DECOMPOSERS, DENOISERS
from wind.features.design import Features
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
FITNESSES = {"denoiser": ("validation", "snr"), "decomposition": ("validation", "entropy"), "learner": ("validation",)}
"""What a search of each stage can minimise."""
FIXED_LEARNERS = ("persistence", "climatology", "chronos")


class Shares(Settings):
    """How much of the training period is held out, after the fit block and in this order."""

    validation: float = Field(0.15, ge=0.02, le=0.45, description="For tuning, early stopping and blend weights.")
    calibration: float = Field(0.15, ge=0.02, le=0.45, description="For the intervals.")

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.validation + self.calibration > 0.8:
            raise ValueError("The held-out blocks leave too little to fit on; keep them to 0.8 together")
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
    intervals: SerializeAsAny[IntervalMethod]
    adaptive: bool = Field(True, description="Keep the intervals calibrated as outcomes arrive.")
    adaptive_rate: float = Field(0.003, gt=0, le=0.1, description="How far one outcome moves a quantile's level.")
    blocks: Shares = Shares()
    max_rows: int | None = Field(None, ge=200, description="Train on at most this many of the latest rows.")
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
        faults = {
            "A recipe needs a learner or a blend; set one, such as learner=ridge": not (self.learner or self.blend),
            "A blend has members in place of a learner; change blend.members.NAME.learner, or set blend=none": bool(
                self.learner and self.blend
            ),
            "Quantiles of components do not add up; use a point learner with intervals=conformal or kde": bool(
                self.decomposition and self.learner and self.gives_quantiles
            ),
            "A booster corrects point forecasts; use a point learner with intervals=conformal or kde": bool(
                self.booster and self.learner and self.gives_quantiles
            ),
            "intervals=quantile needs a quantile head or a pinball blend; use intervals=conformal or kde": (
                self.intervals.from_learner and not self.gives_quantiles
            ),
            "Denoising and decomposition need measurements; set features.history=true": (
                self.transforms and not self.features.history
            ),
            "The climatology learner ignores recent values; set features.history=false": bool(
                self.learner and self.learner.kind == "climatology" and self.features.history
            ),
            "features.lags is longer than the window; raise window": self.transforms
            and self.features.lags > self.window,
            "whole_series changes nothing without a denoiser or a decomposition; add one": (
                self.whole_series and not any(pipeline.transforms for pipeline in self.pipelines)
            ),
        }
        for fault, found in faults.items():
            if found:
                raise ConfigError(f"{fault}.")
        for part in (self.denoiser, self.decomposition):
            if part:
                part.check(self.window)
        for stage in FITNESSES:
            self._check_search(stage)
        return self

    def _check_search(self, stage: str) -> None:
        search, part = getattr(self.tuning, stage), getattr(self, stage)
        if search is None or self.blend:
            return
        if part is None:
            raise ConfigError(f"tuning.{stage} has no {stage} to tune; add one, or set tuning.{stage}=none.")
        search.check(pareto=False)
        if search.fitness not in FITNESSES[stage]:
            raise unknown(f"fitness for tuning.{stage}", search.fitness, FITNESSES[stage])
        for name, values in search.space.items():
            if name not in type(part).model_fields:
                raise unknown(f"setting of '{part.kind}' in tuning.{stage}.space", name, type(part).model_fields)
            for value in (values.low, values.high):
                part.updated(**{name: round(value) if values.integer else value})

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
        return (
            [pipeline for member in self.blend.members.values() for pipeline in member.pipelines]
            if self.blend
            else [self]
        )

    @property
    def pretrained(self) -> "Recipe | None":
        """The pipeline that forecasts with a pretrained model, if there is one."""
        return next((each for each in self.pipelines if isinstance(each.learner, Chronos)), None)

    def steps_read(self, step: pd.Timedelta) -> int:
        """The longest window, or context of a pretrained model."""
        hours = [each.learner.context_hours for each in self.pipelines if isinstance(each.learner, Chronos)]
        return max(pd.Timedelta(hours=max(hours, default=0)) // step, *(each.window for each in self.pipelines))

    @property
    def transforms(self) -> bool:
        return bool(self.denoiser or self.decomposition)

    @property
    def gives_quantiles(self) -> bool:
        return self.learner.head == "quantile" if self.learner else bool(self.blend and self.blend.method == "pinball")

    @property
    def learns(self) -> bool:
        return not (self.learner and self.learner.kind in FIXED_LEARNERS and not self.booster)

    @property
    def uses_history(self) -> bool:
        return any(pipeline.features.history for pipeline in self.pipelines)

    @property
    def uses_weather(self) -> bool:
        return any(pipeline.features.weather for pipeline in self.pipelines)

    @property
    def sees_future(self) -> bool:
        return self.whole_series or any(pipeline.whole_series for pipeline in self.pipelines)
