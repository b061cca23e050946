"""A recipe's blend: its members' forecasts, brought to one form and weighted by lead."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wind.core.state import Array, State
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.predictors.protocol import ForecastContext, Predictor, centre
from wind.engine.predictors.weighted import Weighted, WeightedMember
from wind.inputs.view import View
from wind.models.pretrained import Chronos
from wind.recipes.recipe import Blend, Recipe

OVERSHOOT = 0.1
"""The share that is kept of a quantile beyond a bound. Chosen by hand: enough to keep the order of the quantiles, and
too little to outvote the other members."""


def as_quantiles(forecasts: Array, offsets: Array | None, ceilings: Array) -> Array:
    """A member's forecasts as a pinball blend averages them. ``offsets`` turn a point into quantiles."""
    quantiles = forecasts if offsets is None else forecasts + offsets
    return (1 - OVERSHOOT) * np.clip(quantiles, 0, ceilings[..., None]) + OVERSHOOT * quantiles


@dataclass(frozen=True)
class _QuantileMember:
    predictor: Predictor
    offsets: Array | None

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        return as_quantiles(self.predictor.predict(view, leads, context), self.offsets, view.ceiling(leads))


@dataclass(frozen=True)
class _PointMember:
    predictor: Predictor

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        return centre(self.predictor.predict(view, leads, context))[..., None]


@dataclass(frozen=True)
class Baseline:
    """What free weights measure their members from: persistence, or zero if the members forecast levels.

    On levels, MAPE pulls every forecast towards zero, so only a system that is run as printed uses those.
    """

    pipeline: Pipeline

    def values(self, view: View) -> Array:
        if self.pipeline.recipe.features.changes:
            return self.pipeline.starting_value(view)
        return np.zeros(len(view))

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        return np.tile(self.values(view)[:, None, None], (1, leads, 1))


@dataclass
class Ensemble:
    settings: Blend
    members: dict[str, "Pipeline | Ensemble"]
    weights: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(leads, members)."""
    offsets: dict[str, Array] = field(default_factory=dict)
    """(leads, knots) for each member that gives points to a pinball blend."""

    @property
    def pipelines(self) -> list[Pipeline]:
        return [pipeline for member in self.members.values() for pipeline in member.pipelines]

    @property
    def baseline(self) -> Baseline:
        return Baseline(self.pipelines[0])

    def pipeline_weights(self) -> Iterator[tuple[Pipeline, Array]]:
        """Each pipeline with its weight by lead, through any nested blends."""
        for member, weights in zip(self.members.values(), self.weights.T, strict=True):
            for pipeline, inner_weights in member.pipeline_weights():
                yield pipeline, weights * inner_weights

    def _weighted(self) -> Weighted:
        weights = dict(zip(self.members, self.weights.T, strict=True))
        if self.settings.method == "pinball":
            return Weighted(
                [
                    WeightedMember(_QuantileMember(member, self.offsets.get(name)), weights[name])
                    for name, member in self.members.items()
                ]
            )
        members = [WeightedMember(_PointMember(member), weights[name]) for name, member in self.members.items()]
        remainder = WeightedMember(self.baseline, 1 - self.weights.sum(axis=1))
        return Weighted([*members, remainder], needs_all=True)

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        return self._weighted().predict(view, leads, context)

    def state(self) -> State:
        members = {name: member.state() for name, member in self.members.items()}
        return {"members": members, "weights": self.weights, "offsets": self.offsets}


RecipePredictor = Pipeline | Ensemble
"""What a recipe is fitted to, before calibration."""


def member_name(blend: str, member: str) -> str:
    return f"{blend} {member}".strip()


def restore_predictor(recipe: Recipe, name: str, state: State) -> RecipePredictor:
    if recipe.blend is None:
        kind = Pretrained if isinstance(recipe.learner, Chronos) else Pipeline
        return kind.restore(name, state)
    members = {
        key: restore_predictor(recipe.blend.members[key], member_name(name, key), member_state)
        for key, member_state in state["members"].items()
    }
    return Ensemble(recipe.blend, members, state["weights"], state["offsets"])
