"""The fuzzy granule of the coming horizon: its low, mean and high (Geng et al.).

The recipe's learners forecast the three in place of leads, from the same inputs, and are averaged.
"""

from dataclasses import replace

import numpy as np

from wind.core.state import Array, State
from wind.engine.blend import Predictor, centre
from wind.engine.fitting import KNOTS, FitJob, Training, fit_learners
from wind.engine.pipeline import Pipeline
from wind.engine.scaling import fit_scaler, scale
from wind.engine.splits import Block
from wind.features.granules import granulate
from wind.features.timeline import Timeline, ahead
from wind.models.base import FitContext, Samples

COLUMNS = ("granule_low", "granule_mean", "granule_high")


def _seen(pipeline: Pipeline, timeline: Timeline, rows: Array, leads: int, scaler: State | None = None) -> tuple:
    named = pipeline.design.inputs(timeline, rows, leads)
    outlook = {
        name: np.repeat(values.mean(axis=1, keepdims=True), len(COLUMNS), 1) for name, values in named.future.items()
    }
    named, lags = replace(named, future=outlook), len(pipeline.design.taps)
    scaler = scaler or fit_scaler(named)
    inputs = scale(
        named, scaler, rows=len(rows), lags=lags, leads=len(COLUMNS), keep_missing=pipeline.learner.takes_missing
    )
    return inputs, scaler, timeline.trace(timeline.column, pipeline.recipe.cleaning).windows(rows, 1)


def _granules(block: Block, training: Training) -> tuple[Array, Array]:
    outcomes = block.outcomes(training.timeline.outcomes, training.leads)
    whole = np.isfinite(outcomes).all(axis=1)
    return block.rows[whole], granulate(outcomes[whole])


def fit_granules(predictor: Predictor, training: Training) -> list[State]:
    (rows, granules), (later_rows, later) = (
        _granules(b, training) for b in (training.blocks.fit, training.blocks.validation)
    )
    members, jobs = [], []
    for pipeline in predictor.pipelines:
        inputs, scaler, latest = _seen(pipeline, training.timeline, rows, training.leads)
        later_inputs, _, later_latest = _seen(pipeline, training.timeline, later_rows, training.leads, scaler)
        spread = float((granules - latest).std()) + 1e-6
        train = Samples(inputs, ((granules - latest) / spread).astype(np.float32))
        valid = Samples(later_inputs, ((later - later_latest) / spread).astype(np.float32))
        members.append({"scaler": scaler, "spread": spread})
        context = FitContext(training.seed, KNOTS)
        jobs.append(FitJob(f"{pipeline.name} granule".strip(), pipeline.learner, None, train, valid, context))
    states = fit_learners("train", jobs, training.work)
    return [member | {"learner": state} for member, state in zip(members, states, strict=True)]


def predict_granules(predictor: Predictor, members: list[State], timeline: Timeline, rows: Array, leads: int) -> Array:
    """(rows, 3), ordered and within bounds, in the target's unit."""
    forecasts = []
    for pipeline, member in zip(predictor.pipelines, members, strict=True):
        inputs, _, latest = _seen(pipeline, timeline, rows, leads, member["scaler"])
        moves = pipeline.learner.predict(member["learner"], inputs).reshape(len(rows), len(COLUMNS), -1)
        forecasts.append(latest + centre(moves) * member["spread"])
    valid = ahead(rows, 1)
    return np.clip(np.sort(np.mean(forecasts, axis=0)), 0, timeline.ceiling[valid]) * timeline.unit[valid]
