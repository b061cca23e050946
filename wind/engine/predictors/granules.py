"""The fuzzy granule of the coming horizon: its low, mean and high (Geng et al.).

The recipe's learners forecast the three in place of leads, from the same inputs.
"""

from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from wind.core.schema import GRANULE_COLUMNS
from wind.core.state import Array, State
from wind.engine.predictors.ensemble import RecipePredictor
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.protocol import centre
from wind.engine.predictors.scaling import scale
from wind.features.named import NamedInputs
from wind.inputs.view import View, leads_up_to
from wind.models.base import Inputs, LearnerState

GRANULE_SIZE = len(GRANULE_COLUMNS)


class GranuleModel(TypedDict):
    """What one pipeline learnt about the granule."""

    scaler: State
    spread: float
    learner: NotRequired[LearnerState]
    weights: NotRequired[Array]
    """For the low, the mean and the high."""


def granule_inputs(pipeline: Pipeline, view: View, leads: int) -> NamedInputs:
    """The pipeline's inputs, with what is known about the leads averaged over them."""
    named = pipeline.design.inputs(view, leads)
    future = {name: values.mean(axis=1, keepdims=True).repeat(GRANULE_SIZE, 1) for name, values in named.future.items()}
    return replace(named, future=future)


def scaled_granule_inputs(pipeline: Pipeline, named: NamedInputs, scaler: State, rows: int) -> Inputs:
    lags = len(pipeline.design.lags)
    return scale(named, scaler, rows=rows, lags=lags, leads=GRANULE_SIZE, keep_missing=pipeline.learner.takes_missing)


def latest_value(pipeline: Pipeline, view: View) -> Array:
    """(rows, 1): what a granule's changes start from."""
    return view.window(view.column, 1, pipeline.recipe.cleaning)


def member_granules(predictor: RecipePredictor, models: list[GranuleModel], view: View, leads: int) -> Array:
    """(pipelines, rows, 3): each pipeline's own forecast."""
    forecasts = []
    for pipeline, model in zip(predictor.pipelines, models, strict=True):
        inputs = scaled_granule_inputs(pipeline, granule_inputs(pipeline, view, leads), model["scaler"], len(view))
        changes = pipeline.learner.predict(model["learner"], inputs).reshape(len(view), GRANULE_SIZE, -1)
        forecasts.append(latest_value(pipeline, view) + centre(changes) * model["spread"])
    return np.array(forecasts)


def predict_granules(predictor: RecipePredictor, models: list[GranuleModel], view: View, leads: int) -> Array:
    """(rows, 3), ordered and within bounds, in kW or m/s."""
    start = predictor.pipelines[0].starting_value(view)[:, None]
    changes = member_granules(predictor, models, view, leads) - start
    weights = np.array([model["weights"] for model in models])
    granules = np.sort(start + (changes * weights[:, None]).sum(axis=0))
    return np.asarray(np.clip(granules, 0, view.ceiling(1)) * view.unit(leads_up_to(1)))
