"""The fuzzy granule of the coming horizon: its low, mean and high (Geng et al.).

The recipe's learners forecast the three in place of leads, from the same inputs. A Pareto blend searches weights for
each of the three on the validation block. Any other blend keeps its own weights, averaged over the leads.
"""

from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from wind.core.quantiles import KNOTS
from wind.core.schema import GRANULE_COLUMNS
from wind.core.state import Array, State, derive_seed
from wind.engine.blend import MAPE_FLOOR, Mixture, Predictor, centre
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.scaling import fit_scaler, scale
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, fit_learners
from wind.engine.training.pareto_weights import pareto_weights
from wind.engine.training.splits import Block
from wind.features.granules import granulate
from wind.inputs.timeline import Timeline, ahead
from wind.models.base import FitContext, Inputs, LearnerState, Samples


class GranuleMember(TypedDict):
    scaler: State
    spread: float
    learner: NotRequired[LearnerState]
    weights: NotRequired[Array]
    """(3,)."""


def _seen(
    pipeline: Pipeline, timeline: Timeline, rows: Array, leads: int, scaler: State | None = None
) -> tuple[Inputs, State, Array]:
    """The learner's inputs, their scaler, and the latest values (rows, 1)."""
    named = pipeline.design.inputs(timeline, rows, leads)
    outlook = {
        name: np.repeat(values.mean(axis=1, keepdims=True), len(GRANULE_COLUMNS), 1)
        for name, values in named.future.items()
    }
    named, lags = replace(named, future=outlook), len(pipeline.design.taps)
    scaler = scaler or fit_scaler(named)
    inputs = scale(
        named,
        scaler,
        rows=len(rows),
        lags=lags,
        leads=len(GRANULE_COLUMNS),
        keep_missing=pipeline.learner.takes_missing,
    )
    return inputs, scaler, timeline.trace(timeline.column, pipeline.recipe.cleaning).windows(rows, 1)


def _granules(block: Block, training: Training) -> tuple[Array, Array]:
    outcomes = block.outcomes(training.timeline.outcomes, training.horizon)
    whole = np.isfinite(outcomes).all(axis=1)
    return block.rows[whole], granulate(outcomes[whole])


def _forecasts(
    predictor: Predictor, members: list[GranuleMember], timeline: Timeline, rows: Array, leads: int
) -> Array:
    """(members, rows, 3)."""
    forecasts = []
    for pipeline, member in zip(predictor.pipelines, members, strict=True):
        inputs, _, latest = _seen(pipeline, timeline, rows, leads, member["scaler"])
        moves = pipeline.learner.predict(member["learner"], inputs).reshape(len(rows), len(GRANULE_COLUMNS), -1)
        forecasts.append(latest + centre(moves) * member["spread"])
    return np.array(forecasts)


def _shares(predictor: Predictor) -> list[float]:
    if not isinstance(predictor, Mixture):
        return [1.0]
    members = zip(predictor.members.values(), predictor.weights.mean(axis=0), strict=True)
    return [weight * share for member, weight in members for share in _shares(member)]


def _weights(predictor: Predictor, members: list[GranuleMember], training: Training) -> Array:
    """(members, 3): factors on each member's distance from the latest value."""
    if not (isinstance(predictor, Mixture) and predictor.settings.method == "pareto" and predictor.settings.optimizer):
        return np.repeat(np.array(_shares(predictor))[:, None], len(GRANULE_COLUMNS), axis=1)
    rows, granules = _granules(training.blocks.validation, training)
    forecasts = _forecasts(predictor, members, training.timeline, rows, training.horizon)
    latest, floor = predictor.pipelines[0].latest(training.timeline, rows), MAPE_FLOOR * granules.mean() + 1e-9
    search, seed = predictor.settings.optimizer, derive_seed(training.seed, "granule")
    found = (
        pareto_weights(column, observed, search, seed=seed, floor=floor, origin=latest)[0]
        for column, observed in zip(forecasts.T, granules.T, strict=True)
    )
    return np.column_stack(list(found))


def fit_granules(predictor: Predictor, training: Training) -> list[GranuleMember]:
    (rows, granules), (later_rows, later) = (
        _granules(b, training) for b in (training.blocks.fit, training.blocks.validation)
    )
    members: list[GranuleMember] = []
    jobs = []
    for pipeline in predictor.pipelines:
        inputs, scaler, latest = _seen(pipeline, training.timeline, rows, training.horizon)
        later_inputs, _, later_latest = _seen(pipeline, training.timeline, later_rows, training.horizon, scaler)
        spread = float((granules - latest).std()) + 1e-6
        train = Samples(inputs, ((granules - latest) / spread).astype(np.float32))
        valid = Samples(later_inputs, ((later - later_latest) / spread).astype(np.float32))
        members.append({"scaler": scaler, "spread": spread})
        context = FitContext(training.seed, KNOTS, names=(tuple(scaler["past"]), tuple(scaler["static"])))
        jobs.append(FitJob(f"{pipeline.name} granule".strip(), pipeline.learner, None, train, valid, context))
    for member, state in zip(members, fit_learners("train", jobs, training.work), strict=True):
        member["learner"] = state
    for member, weights in zip(members, _weights(predictor, members, training), strict=True):
        member["weights"] = weights
    return members


def predict_granules(
    predictor: Predictor, members: list[GranuleMember], timeline: Timeline, rows: Array, leads: int
) -> Array:
    """(rows, 3), ordered and within bounds, in the target's unit. Members stored without weights count equally."""
    weights = np.array([member.get("weights", np.full(len(GRANULE_COLUMNS), 1 / len(members))) for member in members])
    latest, valid = predictor.pipelines[0].latest(timeline, rows)[:, None], ahead(rows, 1)
    moves = (_forecasts(predictor, members, timeline, rows, leads) - latest) * weights[:, None]
    return np.clip(np.sort(latest + moves.sum(axis=0)), 0, timeline.ceiling[valid]) * timeline.unit[valid]
