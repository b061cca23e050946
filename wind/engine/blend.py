"""Recipes as members of a blend, weighted by lead on the validation block."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from wind.core.state import Array, State, derive_seed
from wind.core.work import Work
from wind.engine.fitting import KNOTS, Training, pinball
from wind.engine.pareto_weights import pareto_weights
from wind.engine.pipeline import Pipeline
from wind.features.timeline import Timeline, ahead
from wind.recipes.recipe import Blend, Recipe

WEIGHING_PAIRS = 150_000
GROUP_PAIRS = 12_000
VOTES = 10
CONTENDER = 1.03
"""A validation block is too short to rank members whose losses lie within this ratio, so they share half the weight."""
OVERSHOOT = 0.1
"""The share kept of a member's quantile beyond a bound: enough to keep the order, too little to outvote the others."""
MAPE_FLOOR = 0.25
"""As a share of the mean outcome."""


def pinball_weights(forecasts: Array, outcomes: Array) -> Array:
    """Shares for ``forecasts`` (members, rows, knots). A member gains a vote each time that it helps the most."""
    losses = np.array([pinball(outcomes, member, KNOTS) for member in forecasts])
    votes, total = np.zeros(len(forecasts)), np.zeros(forecasts.shape[1:])
    for count in range(1, VOTES + 1):
        best = int(np.argmin([pinball(outcomes, (total + member) / count, KNOTS) for member in forecasts]))
        votes[best] += 1
        total += forecasts[best]
    contenders = losses <= CONTENDER * losses.min()
    return (votes / VOTES + contenders / contenders.sum()) / 2


def _lead_groups(leads: int) -> list[slice]:
    """Lead 1, lead 2, leads 3 and 4, 5 to 8, and so on: neighbouring leads share their evidence."""
    edges = [0, *(2**power for power in range(leads.bit_length()) if 2**power < leads), leads]
    return [slice(*pair) for pair in pairwise(edges)]


@dataclass
class Mixture:
    """``weights`` is (leads, members). ``offsets`` turn a point member's forecast into quantiles."""

    settings: Blend
    members: dict[str, "Pipeline | Mixture"]
    weights: Array = field(default_factory=lambda: np.empty((0, 0)))
    offsets: dict[str, Array] = field(default_factory=dict)

    @property
    def pipelines(self) -> list[Pipeline]:
        return [pipeline for member in self.members.values() for pipeline in member.pipelines]

    def state(self) -> State:
        members = {name: member.state() for name, member in self.members.items()}
        return {"members": members, "weights": self.weights, "offsets": self.offsets}

    @classmethod
    def restore(cls, settings: Blend, name: str, state: State) -> Self:
        members = {
            key: restore(each, f"{name} {key}".strip(), state["members"][key]) for key, each in settings.members.items()
        }
        return cls(settings, members, state["weights"], state["offsets"])

    def _shaped(self, name: str, forecasts: Array, ceilings: Array) -> Array:
        """A member's points or quantiles as what this blend mixes."""
        if self.settings.method == "pareto":
            return centre(forecasts)[..., None]
        quantiles = forecasts + self.offsets[name] if name in self.offsets else forecasts
        return (1 - OVERSHOOT) * np.clip(quantiles, 0, ceilings[..., None]) + OVERSHOOT * quantiles

    def weigh(self, training: Training) -> None:
        timeline, leads = training.timeline, training.leads
        block = training.blocks.validation.thinned(WEIGHING_PAIRS // leads)
        outcomes, ceilings = block.outcomes(timeline.outcomes, leads), timeline.ceiling[ahead(block.rows, leads)]
        shaped = []
        for name, member in self.members.items():
            if isinstance(member, Mixture):
                member.weigh(training)
            forecasts = member.predict(timeline, block.rows, leads, training.work)
            if self.settings.method == "pinball" and forecasts.shape[-1] == 1:
                method = self.settings.members[name].intervals
                self.offsets[name] = method.fit(outcomes - forecasts[..., 0], KNOTS, training.seed)
            shaped.append(self._shaped(name, forecasts, ceilings))

        self.weights, found = np.empty((leads, len(shaped))), {"members": list(self.members)}
        latest = self.pipelines[0].latest(timeline, block.rows)
        for group in _lead_groups(leads):
            rows, columns = np.nonzero(np.isfinite(outcomes[:, group]))
            picks = np.linspace(0, len(rows) - 1, min(len(rows), GROUP_PAIRS)).astype(int)
            pairs = rows[picks], columns[picks] + group.start
            members, observed = np.array([member[pairs] for member in shaped]), outcomes[pairs]
            if self.settings.optimizer and self.settings.method == "pareto":
                seed, floor = derive_seed(training.seed, "blend", group.start), MAPE_FLOOR * observed.mean() + 1e-9
                weights, front = pareto_weights(
                    members[..., 0].T,
                    observed,
                    self.settings.optimizer,
                    seed=seed,
                    floor=floor,
                    origin=latest[pairs[0]],
                )
                found.setdefault("front", np.asarray(front).tolist())
            else:
                weights = pinball_weights(np.clip(members, 0, ceilings[pairs][:, None]), observed)
            self.weights[group] = weights
        training.record.diagnostics["blend"] = found | {"weights": self.weights.tolist()}

    def predict(self, timeline: Timeline, rows: Array, leads: int, work: Work) -> Array:
        ceilings = timeline.ceiling[ahead(rows, leads)]
        terms = (
            weights[:, None] * self._shaped(name, member.predict(timeline, rows, leads, work), ceilings)
            for (name, member), weights in zip(self.members.items(), self.weights.T, strict=True)
            if weights.any()
        )
        if self.settings.method == "pinball":
            return np.asarray(sum(terms))
        # Free weights act on changes. On levels, MAPE would pull every forecast towards zero.
        return sum(terms) + np.outer(self.pipelines[0].latest(timeline, rows), 1 - self.weights.sum(axis=1))[..., None]


Predictor = Pipeline | Mixture


def centre(forecasts: Array) -> Array:
    """The point of a point forecast, or the median of quantiles at the knots."""
    return forecasts[..., forecasts.shape[-1] // 2]


def prepare(recipe: Recipe, name: str, training: Training, starts: Mapping[str, Pipeline]) -> Predictor:
    if recipe.blend is None:
        return Pipeline.prepare(recipe, name, training, starts.get(name))
    members = recipe.blend.members.items()
    return Mixture(
        recipe.blend, {key: prepare(each, f"{name} {key}".strip(), training, starts) for key, each in members}
    )


def restore(recipe: Recipe, name: str, state: State) -> Predictor:
    return Mixture.restore(recipe.blend, name, state) if recipe.blend else Pipeline.restore(name, state)
