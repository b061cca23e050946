"""Recipes as members of a blend, weighted by lead on the validation block."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.quantiles import KNOTS, pinball
from wind.core.state import Array, State, derive_seed
from wind.core.work import Work
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.training.context import Training
from wind.engine.training.pareto_weights import pareto_weights
from wind.inputs.timeline import Timeline, ahead
from wind.models.pretrained import Chronos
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
DAY_AHEAD_SHARE, DAY_AHEAD_HOURS = 0.7, 5
PRETRAINED_SHARE, PRETRAINED_HOURS, PRETRAINED_DAYS = 0.4, 2, 25
OUTCLASSED = 1.3
"""A member whose loss is over this many times the best one's has no usual share."""
PRIOR_DAYS = 90
"""Where members have usual shares, those count as much as this many days of validation."""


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


def day_ahead_share(hours: Array) -> Array:
    """What the members that forecast the level usually get together: 0.7 (1 - exp(-h / 5)), at a lead of h hours."""
    return np.asarray(DAY_AHEAD_SHARE * -np.expm1(-hours / DAY_AHEAD_HOURS))


def pretrained_share(hours: Array, days: float, *, weather: bool) -> Array:
    """What a pretrained member usually gets: (s + (1 - s) 25 / (25 + d)) (1 - exp(-h / 2)).

    d is the days of history, h the lead in hours, and s is 0.4 with weather and 0 without.
    """
    least = PRETRAINED_SHARE * weather
    return np.asarray((least + (1 - least) / (1 + days / PRETRAINED_DAYS)) * -np.expm1(-hours / PRETRAINED_HOURS))


def _pairs(measured: Array, group: slice) -> tuple[Array, Array]:
    """Some of the (row, lead) pairs that are ``measured`` in a group of leads."""
    rows, columns = np.nonzero(measured[:, group])
    picks = np.linspace(0, len(rows) - 1, min(len(rows), GROUP_PAIRS)).astype(int)
    return rows[picks], columns[picks] + group.start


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
        joined = state["members"].items()
        members = {key: restore(settings.members[key], f"{name} {key}".strip(), each) for key, each in joined}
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
        shaped = {}
        for name, member in self.members.items():
            if isinstance(member, Mixture):
                member.weigh(training)
            forecasts = member.predict(timeline, block.rows, leads, training.work)
            if self.settings.method == "pinball" and forecasts.shape[-1] == 1:
                method = self.settings.members[name].intervals
                self.offsets[name] = method.fit(outcomes - forecasts[..., 0], KNOTS, training.seed)
            shaped[name] = self._shaped(name, forecasts, ceilings)

        trained = [name for name, member in self.members.items() if not isinstance(member, Pretrained)]
        places = [list(self.members).index(name) for name in trained]
        self.weights, found = np.zeros((leads, len(shaped))), {"members": list(self.members)}
        latest = self.pipelines[0].latest(timeline, block.rows)
        for group in _lead_groups(leads):
            pairs = _pairs(np.isfinite(outcomes), group)
            members, observed = np.array([shaped[name][pairs] for name in trained]), outcomes[pairs]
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
            self.weights[group, places] = weights
        if self.settings.method == "pinball":
            self._temper(training, shaped, outcomes, ceilings)
        training.record.diagnostics["blend"] = found | {"weights": self.weights.tolist()}

    def _temper(self, training: Training, shaped: Mapping[str, Array], outcomes: Array, ceilings: Array) -> None:
        """Pull the weights towards the usual shares: days ahead, a validation block holds few independent errors.

        A pretrained member forecasts only some of the block's days, so it is weighed against the others' blend.
        """
        step, blocks = training.timeline.step / pd.Timedelta(hours=1), training.blocks
        hours, days = np.arange(1, training.leads + 1) * step, len(blocks.whole.rows) * step / 24
        trust = 1 / (1 + PRIOR_DAYS / (len(blocks.validation.rows) * step / 24))
        pretrained = np.array([isinstance(member, Pretrained) for member in self.members.values()])
        level = np.array([self.settings.members[name].features.day_ahead for name in self.members]) & ~pretrained
        if level.any() and (change := ~level & ~pretrained).any():
            share = day_ahead_share(hours)[:, None]
            usual = share * level / level.sum() + (1 - share) * change / change.sum()
            for group in _lead_groups(training.leads):
                pairs = _pairs(np.isfinite(outcomes), group)
                held = (np.clip(each[pairs], 0, ceilings[pairs][:, None]) for each in shaped.values())
                losses = np.array([pinball(outcomes[pairs], np.nan_to_num(each), KNOTS) for each in held])
                usual[group] *= losses <= OUTCLASSED * losses[~pretrained].min()
            self.weights = trust * self.weights + (1 - trust) * usual / usual.sum(axis=1, keepdims=True)
        for index in np.flatnonzero(pretrained):
            own, member = list(shaped.values())[index], list(self.members.values())[index]
            share = pretrained_share(hours, days, weather=member.pipelines[0].sees_weather)
            others = zip(self.weights.T, shaped.values(), strict=True)
            rest = np.asarray(sum(weight[:, None] * np.nan_to_num(each) for weight, each in others))
            for group in _lead_groups(training.leads):
                if len((pairs := _pairs(np.isfinite(outcomes + own[..., 0]), group))[0]):
                    rivals = np.clip([own[pairs], rest[pairs]], 0, ceilings[pairs][:, None])
                    its_loss, their_loss = (pinball(outcomes[pairs], each, KNOTS) for each in rivals)
                    share[group] *= its_loss <= OUTCLASSED * their_loss
                    share[group] += trust * (pinball_weights(rivals, outcomes[pairs])[0] - share[group])
            self.weights *= 1 - share[:, None]
            self.weights[:, index] = share

    def predict(self, timeline: Timeline, rows: Array, leads: int, work: Work) -> Array:
        """Where a pretrained member has no forecast, the others share its weight."""
        ceilings, total, absent = timeline.ceiling[ahead(rows, leads)], np.zeros(1), np.zeros(1)
        for (name, member), weights in zip(self.members.items(), self.weights.T, strict=True):
            if weights.any():
                values = self._shaped(name, member.predict(timeline, rows, leads, work), ceilings)
                if isinstance(member, Pretrained):
                    values, absent = np.nan_to_num(values), absent + weights[:, None] * np.isnan(values)
                total = total + weights[:, None] * values
        if self.settings.method == "pinball":
            return np.asarray(total / (1 - absent))
        # Free weights act on changes. On levels, MAPE would pull every forecast towards zero.
        return total + np.outer(self.pipelines[0].latest(timeline, rows), 1 - self.weights.sum(axis=1))[..., None]


Predictor = Pipeline | Mixture


def centre(forecasts: Array) -> Array:
    """The point of a point forecast, or the median of quantiles at the knots."""
    return forecasts[..., forecasts.shape[-1] // 2]


def _pipeline_class(recipe: Recipe) -> type[Pipeline]:
    return Pretrained if isinstance(recipe.learner, Chronos) else Pipeline


def _prepare(recipe: Recipe, name: str, training: Training, starts: Mapping[str, Pipeline]) -> Predictor:
    if recipe.blend is None:
        return _pipeline_class(recipe).prepare(recipe, name, training, starts.get(name))
    covered = recipe.uses_history and training.timeline.covered(training.blocks.fit.rows, 1).mean() > 0.5
    members = {
        key: each
        for key, each in recipe.blend.members.items()
        if not each.features.day_ahead or (covered and each.uses_weather)
    }
    pretrained = [_pipeline_class(each) is Pretrained for each in members.values()]
    if all(pretrained) or (any(pretrained) and recipe.blend.method != "pinball"):
        raise ConfigError(
            "Pretrained members and those with features.day_ahead only join a pinball blend of others; "
            "add a member such as auto, or remove them."
        )
    return Mixture(
        recipe.blend, {key: _prepare(each, f"{name} {key}".strip(), training, starts) for key, each in members.items()}
    )


def prepare(recipe: Recipe, name: str, training: Training, starts: Mapping[str, Pipeline]) -> Predictor:
    if recipe.features.day_ahead and not recipe.uses_history:
        raise ConfigError("features.day_ahead reads past measurements; unset it, or set features.history=true.")
    return _prepare(recipe, name, training, starts)


def restore(recipe: Recipe, name: str, state: State) -> Predictor:
    return Mixture.restore(recipe.blend, name, state) if recipe.blend else _pipeline_class(recipe).restore(name, state)
