"""Training the forecast of the horizon's granule.

A Pareto blend searches weights for the low, the mean and the high on the validation block. Any other blend keeps its
own weights, averaged over the leads.
"""

from typing import NamedTuple

import numpy as np

from wind.core.quantiles import KNOTS
from wind.core.state import Array, State, derive_seed
from wind.engine.predictors.ensemble import Ensemble, RecipePredictor
from wind.engine.predictors.granules import (
    GRANULE_SIZE,
    GranuleModel,
    granule_inputs,
    latest_value,
    member_granules,
    scaled_granule_inputs,
)
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.scaling import fit_scaler
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, fit_learners
from wind.engine.training.pareto_weights import mape_floor, pareto_weights
from wind.engine.training.splits import Block
from wind.features.granules import granulate
from wind.inputs.view import View
from wind.models.base import FitContext, Samples


class _ObservedGranules(NamedTuple):
    """The rows of a block whose whole horizon was measured."""

    view: View
    granules: Array


def _observed(block: Block, training: Training) -> _ObservedGranules:
    observed = block.following(training.outcomes.values, training.horizon)
    is_whole = np.isfinite(observed).all(axis=1)
    return _ObservedGranules(training.outcomes.view(block.rows[is_whole]), granulate(observed[is_whole]))


def fit_granules(predictor: RecipePredictor, training: Training) -> list[GranuleModel]:
    fit = _observed(training.blocks.fit, training)
    validation = _observed(training.blocks.validation, training)
    models = []
    jobs = []
    for pipeline in predictor.pipelines:
        scaler = fit_scaler(granule_inputs(pipeline, fit.view, training.horizon))
        spread = float((fit.granules - latest_value(pipeline, fit.view)).std()) + 1e-6
        models.append(GranuleModel(scaler=scaler, spread=spread))
        job = FitJob(
            name=f"{pipeline.name} granule".strip(),
            learner=pipeline.learner,
            booster=None,
            train=_samples(pipeline, fit, scaler, spread, training.horizon),
            valid=_samples(pipeline, validation, scaler, spread, training.horizon),
            context=FitContext(training.seed, KNOTS, names=(tuple(scaler["past"]), tuple(scaler["static"]))),
        )
        jobs.append(job)
    for model, state in zip(models, fit_learners("train", jobs, training.work), strict=True):
        model["learner"] = state
    for model, weights in zip(models, _weights(predictor, models, validation, training), strict=True):
        model["weights"] = weights
    return models


def _samples(pipeline: Pipeline, observed: _ObservedGranules, scaler: State, spread: float, leads: int) -> Samples:
    named = granule_inputs(pipeline, observed.view, leads)
    changes = (observed.granules - latest_value(pipeline, observed.view)) / spread
    return Samples(scaled_granule_inputs(pipeline, named, scaler, len(changes)), changes.astype(np.float32))


def _weights(
    predictor: RecipePredictor, models: list[GranuleModel], validation: _ObservedGranules, training: Training
) -> Array:
    """(pipelines, 3): factors on each pipeline's distance from the latest value."""
    if not isinstance(predictor, Ensemble) or predictor.settings.method != "pareto":
        return np.array([np.full(GRANULE_SIZE, weights.mean()) for _, weights in predictor.pipeline_weights()])
    assert predictor.settings.optimizer is not None
    forecasts = member_granules(predictor, models, validation.view, training.horizon)
    weights = np.empty((len(models), GRANULE_SIZE))
    for part in range(GRANULE_SIZE):
        weights[:, part], _ = pareto_weights(
            forecasts[..., part].T,
            validation.granules[:, part],
            predictor.settings.optimizer,
            seed=derive_seed(training.seed, "granule"),
            floor=mape_floor(validation.granules),
            origin=predictor.pipelines[0].starting_value(validation.view),
        )
    return weights
