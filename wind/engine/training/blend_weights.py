"""The weights of a blend's members, by lead, from the validation block."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from wind.core.quantiles import KNOTS, pinball
from wind.core.state import Array, derive_seed
from wind.engine.predictors.ensemble import Ensemble, as_quantiles
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.predictors.protocol import centre
from wind.engine.training.context import Training
from wind.engine.training.pareto_weights import mape_floor, pareto_weights
from wind.inputs.view import View, leads_up_to

# All of these were chosen by hand.
WEIGHED_CELLS = 150_000
CELLS_PER_GROUP = 12_000
"""Rows times leads: in all, and for each group of leads."""
VOTES = 10
CONTENDER_RATIO = 1.03
"""A validation block is too short to rank members whose losses lie within this ratio, so they share half the weight."""
OUTCLASSED_RATIO = 1.3
"""A member whose loss is over this many times the best one's has no prior weight."""
PRIOR_DAYS = 90
"""Prior weights count as much as this many days of validation."""
LEVEL_SHARE = 0.7
LEVEL_HOURS = 5
PRETRAINED_SHARE = 0.4
PRETRAINED_HOURS = 2
PRETRAINED_DAYS = 25
"""The functions for the prior weights give the formulas of these five."""


def pinball_weights(forecasts: Array, observed: Array) -> Array:
    """Shares for ``forecasts`` (members, cells, knots). A member gains a vote each time that it helps the most."""
    votes = np.zeros(len(forecasts))
    total = np.zeros(forecasts.shape[1:])
    for count in range(1, VOTES + 1):
        best = int(np.argmin([pinball(observed, (total + member) / count, KNOTS) for member in forecasts]))
        votes[best] += 1
        total += forecasts[best]
    losses = np.array([pinball(observed, member, KNOTS) for member in forecasts])
    is_contender = losses <= CONTENDER_RATIO * losses.min()
    return (votes / VOTES + is_contender / is_contender.sum()) / 2


def prior_level_share(hours: Array) -> Array:
    """What the members that forecast the level get together: 0.7 (1 - exp(-h / 5)), at a lead of h hours."""
    return np.asarray(LEVEL_SHARE * -np.expm1(-hours / LEVEL_HOURS))


def prior_pretrained_share(hours: Array, days: float, *, weather: bool) -> Array:
    """What a pretrained member gets: (s + (1 - s) 25 / (25 + d)) (1 - exp(-h / 2)).

    d is the days of history, h the lead in hours, and s is 0.4 with weather and 0 without.
    """
    least = PRETRAINED_SHARE if weather else 0.0
    return np.asarray((least + (1 - least) / (1 + days / PRETRAINED_DAYS)) * -np.expm1(-hours / PRETRAINED_HOURS))


def _lead_groups(leads: int) -> list[slice]:
    """Lead 1, lead 2, leads 3 and 4, 5 to 8, and so on: neighbouring leads share their evidence."""
    powers = [2**power for power in range(leads.bit_length()) if 2**power < leads]
    return [slice(start, stop) for start, stop in pairwise([0, *powers, leads])]


def _sample_cells(is_usable: Array, group: slice) -> tuple[Array, Array]:
    """The rows and the leads of some usable cells in a group of leads."""
    rows, leads = np.nonzero(is_usable[:, group])
    picks = np.linspace(0, len(rows) - 1, min(len(rows), CELLS_PER_GROUP)).astype(int)
    return rows[picks], leads[picks] + group.start


@dataclass(frozen=True)
class _MemberForecasts:
    """The validation block, with each member's forecasts in the form that the blend averages."""

    view: View
    forecasts: dict[str, Array]
    observed: Array
    ceilings: Array

    def bounded(self, forecasts: Array, cells: tuple[Array, Array]) -> Array:
        return np.clip(forecasts[cells], 0, self.ceilings[cells][:, None])


def fit_blend_weights(ensemble: Ensemble, training: Training) -> None:
    """Set the weights of the ensemble, and of any blend among its members."""
    for member in ensemble.members.values():
        if isinstance(member, Ensemble):
            fit_blend_weights(member, training)
    validation = _member_forecasts(ensemble, training)
    diagnostics: dict[str, object] = {"members": list(ensemble.members)}
    if ensemble.settings.method == "pareto":
        ensemble.weights, front = _pareto_weights(ensemble, validation, training)
        diagnostics["front"] = front.tolist()
    else:
        ensemble.weights = _quantile_weights(ensemble, validation, training)
    training.record.diagnostics["blend"] = diagnostics | {"weights": ensemble.weights.tolist()}


def _member_forecasts(ensemble: Ensemble, training: Training) -> _MemberForecasts:
    """This also fits the offsets that turn a member's points into quantiles."""
    block = training.blocks.validation.thinned(WEIGHED_CELLS // training.leads)
    view = training.outcomes.view(block.rows)
    observed = training.observed(block)
    ceilings = view.ceiling(training.leads)
    shaped = {}
    for name, member in ensemble.members.items():
        forecasts = member.predict(view, training.leads, training.context)
        if ensemble.settings.method == "pareto":
            shaped[name] = centre(forecasts)
            continue
        if forecasts.shape[-1] == 1:
            intervals = ensemble.settings.members[name].intervals
            ensemble.offsets[name] = intervals.fit(observed - forecasts[..., 0], KNOTS, training.seed)
        shaped[name] = as_quantiles(forecasts, ensemble.offsets.get(name), ceilings)
    return _MemberForecasts(view, shaped, observed, ceilings)


def _pareto_weights(ensemble: Ensemble, validation: _MemberForecasts, training: Training) -> tuple[Array, Array]:
    """(leads, members), and the front of MAPE and MSE at the first lead."""
    assert ensemble.settings.optimizer is not None
    baseline = ensemble.baseline.values(validation.view)
    weights = np.zeros((training.leads, len(ensemble.members)))
    fronts = []
    for group in _lead_groups(training.leads):
        rows, leads = _sample_cells(np.isfinite(validation.observed), group)
        observed = validation.observed[rows, leads]
        weights[group], front = pareto_weights(
            np.array([forecasts[rows, leads] for forecasts in validation.forecasts.values()]).T,
            observed,
            ensemble.settings.optimizer,
            seed=derive_seed(training.seed, "blend", group.start),
            floor=mape_floor(observed),
            origin=baseline[rows],
        )
        fronts.append(front)
    return weights, fronts[0]


def _quantile_weights(ensemble: Ensemble, validation: _MemberForecasts, training: Training) -> Array:
    """(leads, members). They are shrunk towards prior weights: days ahead, a block holds few independent errors."""
    step_hours = training.outcomes.step / pd.Timedelta(hours=1)
    lead_hours = leads_up_to(training.leads) * step_hours
    history_days = len(training.blocks.whole.rows) * step_hours / 24
    validation_days = len(training.blocks.validation.rows) * step_hours / 24
    trust = 1 / (1 + PRIOR_DAYS / validation_days)

    trained = [name for name, member in ensemble.members.items() if not isinstance(member, Pretrained)]
    is_level = np.array([ensemble.settings.members[name].features.day_ahead for name in trained])
    by_name = dict(zip(trained, _trained_weights(trained, is_level, validation, lead_hours, trust).T, strict=True))

    # A pretrained member forecasts only some of the block's days, so it is weighed against the others' blend.
    for name, member in ensemble.members.items():
        if isinstance(member, Pretrained):
            prior = prior_pretrained_share(lead_hours, history_days, weather=member.reads_weather)
            others = [weights[:, None] * np.nan_to_num(validation.forecasts[key]) for key, weights in by_name.items()]
            share = _pretrained_share(validation.forecasts[name], np.sum(others, axis=0), validation, prior, trust)
            by_name = {key: weights * (1 - share) for key, weights in by_name.items()} | {name: share}
    return np.column_stack([by_name[name] for name in ensemble.members])


def _trained_weights(
    names: list[str], is_level: Array, validation: _MemberForecasts, lead_hours: Array, trust: float
) -> Array:
    """(leads, names). There are prior weights only between members that forecast levels and those of changes."""
    weights = np.zeros((len(lead_hours), len(names)))
    is_outclassed = np.zeros(weights.shape, bool)
    for group in _lead_groups(len(lead_hours)):
        cells = _sample_cells(np.isfinite(validation.observed), group)
        observed = validation.observed[cells]
        forecasts = np.array([validation.bounded(validation.forecasts[name], cells) for name in names])
        weights[group] = pinball_weights(forecasts, observed)
        losses = np.array([pinball(observed, np.nan_to_num(member), KNOTS) for member in forecasts])
        is_outclassed[group] = losses > OUTCLASSED_RATIO * losses.min()
    if is_level.all() or not is_level.any():
        return weights
    level_share = prior_level_share(lead_hours)[:, None]
    prior = np.where(is_level, level_share / is_level.sum(), (1 - level_share) / (~is_level).sum())
    prior[is_outclassed] = 0
    return np.asarray(trust * weights + (1 - trust) * prior / prior.sum(axis=1, keepdims=True))


def _pretrained_share(own: Array, others: Array, validation: _MemberForecasts, prior: Array, trust: float) -> Array:
    """(leads,). Where it has no forecast to be judged on, it keeps its ``prior`` share."""
    share = prior.copy()
    for group in _lead_groups(len(share)):
        cells = _sample_cells(np.isfinite(validation.observed + own[..., 0]), group)
        observed = validation.observed[cells]
        if not len(observed):
            continue
        rivals = np.array([validation.bounded(own, cells), validation.bounded(others, cells)])
        if pinball(observed, rivals[0], KNOTS) > OUTCLASSED_RATIO * pinball(observed, rivals[1], KNOTS):
            share[group] = 0
        share[group] += trust * (pinball_weights(rivals, observed)[0] - share[group])
    return share
