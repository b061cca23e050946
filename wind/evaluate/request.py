"""What a backtest or a study was asked to do, and the models that it compares."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from wind.config.products import Ramps
from wind.config.sections import SEASONS
from wind.core.parts import Budget, Settings
from wind.core.schema import DEFAULT_QUANTILES, Target
from wind.core.site import Site
from wind.core.times import format_duration
from wind.core.toml import toml_key, toml_value
from wind.recipes.recipe import Recipe

REVIEW = "review"
"""The kind of a run that scores what was published."""
PUBLISHED = "published"
"""In a review, the name of the one model that stands for all that served."""
PERSISTENCE = "persistence"
REFERENCES = ("persistence", "climatology")
Role = Literal["model", "rival", "noisy", "unattainable", "persistence", "climatology"]
"""A requested model, one of a study's three kinds of variant of it, or a reference for skill."""
OUTSIDE = "outside"
"""In the scores, the role of a forecast that was made elsewhere."""
NOISE_LEVELS = (0.1,)


class Backtest(Settings):
    """The options of a backtest or a study, for one site."""

    target: Target = Field(description="What is forecast.")
    models: tuple[str, ...] = Field(("auto",), min_length=1, description="Presets, or names among the recipes.")
    horizon: str = Field("4h", description="The longest lead.")
    tests: tuple[str, ...] = Field((), description="A fold each: a month, or a range with its end excluded.")
    year: int | None = Field(None, ge=1900, le=2200, description="Make this year's seasons the folds.")
    seasons: dict[str, tuple[int, ...]] = Field(SEASONS, description="The months of each season at the site.")
    issue_every: str | None = Field(None, description="The time between forecasts; by default the site's step.")
    train_days: int = Field(365, ge=1, le=36500, description="The most history that a model is trained on.")
    budget: Budget = Field("standard", description="The effort of searches and training.")
    overrides: dict[str, Any] = Field({}, description="Recipe keys to change in the requested models.")
    seed: int = Field(0, ge=0, description="The seed; repeats count up from it.")
    quantiles: tuple[float, ...] = Field(DEFAULT_QUANTILES, description="The levels that are forecast.")
    recipes: dict[str, dict[str, Any]] = Field({}, description="The recipes that the config defines.")
    study: str | None = Field(None, description="The study that expands each model into variants.")
    repeats: int = Field(1, ge=1, le=100, description="How many seeds each model is fitted with.")
    against: tuple[str, ...] = Field((), description="Files of outside forecasts to score on the same rows.")
    timezone: str | None = Field(None, description="The zone of their times, where they state none.")
    noise_levels: tuple[Annotated[float, Field(gt=0, le=10)], ...] = Field(
        NOISE_LEVELS, min_length=1, description="In the noise study, the noise's spread over the measurements'."
    )
    evaluations: int | None = Field(None, ge=2, description="In the optimizers study, the trials of each search.")
    ramps: Ramps | None = Field(None, description="The ramps whose probabilities are forecast.")
    members: dict[str, "Backtest"] = Field({}, description="For a portfolio, the options of each of its sites.")

    def command(self, site: str, conditions: Sequence[tuple[str, str]] = ()) -> str:
        """The command line that asks for these options, and for the ``site_flags`` in ``conditions``."""
        flags: list[tuple[str, object]] = [
            ("site", site),
            ("target", self.target),
            *(("model", model) for model in self.models),
            ("horizon", self.horizon),
            *(("test", test) for test in self.tests),
            ("seasons", self.year),
            ("issue-every", self.issue_every),
            ("train-days", self.train_days),
            ("budget", self.budget),
            ("seed", self.seed),
            *(("set", f"{key}={_as_typed(value)}") for key, value in self.overrides.items()),
        ]
        if self.repeats > 1:
            flags.append(("repeats", self.repeats))
        if self.quantiles != DEFAULT_QUANTILES:
            flags.append(("quantiles", ",".join(map(str, self.quantiles))))
        flags += conditions
        if self.against:
            flags += [("against", path) for path in self.against]
            flags.append(("timezone", self.timezone))
        flags.append(("evaluations", self.evaluations))
        if self.noise_levels != NOISE_LEVELS:
            flags += [("noise-level", level) for level in self.noise_levels]

        words = ["wind", "study", self.study] if self.study else ["wind", "backtest"]
        for flag, value in flags:
            if value is not None:
                words += [f"--{flag}", str(value)]
        return shlex.join(words)


def site_flags(site: Site) -> tuple[tuple[str, str], ...]:
    """The flags that give a site its measurement delay and the sites that it is like."""
    delay = [("measurement-delay", format_duration(site.measurement_delay))] if site.measurement_delay else []
    return (*delay, *(("like", other.name) for other in site.like))


def _as_typed(value: Any) -> str:
    if value is None:
        return "none"
    return value if isinstance(value, str) else toml_value(value)


def config_text(config: Mapping[str, Any], within: tuple[str, ...] = ()) -> str:
    """The config that a run recorded, as the text of a ``wind.toml``."""
    tables = {key: value for key, value in config.items() if isinstance(value, Mapping) and len(within) < 2}
    lines = [f"{toml_key(key)} = {toml_value(value)}" for key, value in config.items() if key not in tables]
    if within and (lines or not tables):
        lines.insert(0, f"[{'.'.join(map(toml_key, within))}]")
    parts = ["\n".join(lines), *(config_text(table, (*within, key)) for key, table in tables.items())]
    return "\n\n".join(filter(None, parts))


@dataclass(frozen=True)
class Variant:
    """One model of a comparison."""

    name: str
    """Its ``model`` in the forecast table."""
    recipe: Recipe
    horizon: pd.Timedelta
    role: Role = "model"
    beside: str = ""
    """In a study, the model or variant that it is tested against."""
    noise: tuple[str, float] | None = None
    """The kind and the level of the noise on the measurements that it forecasts from."""
    repeat: int = 0
    """How far its seed is from the first. Later repeats end in ``#2``, ``#3``..."""
    challenges: bool = False
    """Whether the study asks what it gains over ``beside``, and not what ``beside`` gains over it."""

    @property
    def is_reference(self) -> bool:
        return self.role in REFERENCES

    @property
    def family(self) -> str:
        """The name that its repeats share."""
        return self.name.rpartition("#")[0] if self.repeat else self.name
