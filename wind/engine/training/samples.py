"""From a block of the training period to the samples of each of a pipeline's learners."""

from dataclasses import dataclass, replace

import numpy as np

from wind.core.state import Array
from wind.engine.predictors.drift import Drift, drift_to_mean, expected_changes, fit_drift
from wind.engine.predictors.pipeline import ComponentInputs, ComponentModel, Pipeline
from wind.engine.predictors.scaling import fit_scaler
from wind.engine.training.context import Training
from wind.engine.training.splits import Block
from wind.features.dropout import with_dropout
from wind.features.named import NamedInputs
from wind.inputs.view import View, ahead
from wind.models.arrays import lead_spread
from wind.models.base import Samples
from wind.recipes.recipe import Recipe

MOST_CELLS = 1_500_000
MOST_CELLS_WITH_WEATHER = 400_000
"""Rows times leads in one block; chosen by hand. Rows beyond that are thinned, since each outcome recurs in many."""


@dataclass(frozen=True)
class Regression:
    """What one learner is to learn, before scaling."""

    view: View
    inputs: ComponentInputs
    changes: Array
    """(rows, leads): what followed, as changes from the latest value; NaN where it was not measured."""
    bounds: Array | None
    """(rows, leads, 2): the lowest and the highest possible change. A component has none."""


def trains_with_weather(recipe: Recipe, training: Training) -> bool:
    return recipe.features.weather and training.outcomes.site.weather is not None


def regressions(pipeline: Pipeline, block: Block, training: Training) -> list[Regression]:
    """One for each learner, on the rows of the block that have an outcome."""
    recipe = pipeline.recipe
    leads = training.leads
    most_cells = MOST_CELLS_WITH_WEATHER if trains_with_weather(recipe, training) else MOST_CELLS
    block = block.thinned(most_cells // leads)
    observed = block.following(training.outcomes.worth_fitting(recipe.cleaning), leads)
    has_outcome = np.isfinite(observed).any(axis=1)
    observed = observed[has_outcome]
    view = training.outcomes.view(block.rows[has_outcome])

    if not recipe.decomposition:
        (inputs,) = pipeline.inputs(view, leads, training.work)
        bounds = np.stack([np.zeros(observed.shape), view.ceiling(leads)], axis=-1)
        return [Regression(view, inputs, observed - inputs.latest[:, None], bounds - inputs.latest[:, None, None])]

    # A component's outcome is its last value in the window that ends at the valid time.
    is_measured = np.isfinite(observed)
    valid = ahead(view.origins, leads)[is_measured]
    window_ends = np.union1d(view.origins, valid)
    last_values = pipeline.components(training.outcomes.view(window_ends), training.work)[:, :, -1]
    places = np.searchsorted(window_ends, valid)
    found = []
    for index, inputs in enumerate(pipeline.inputs(view, leads, training.work)):
        following = np.full(observed.shape, np.nan)
        following[is_measured] = last_values[places, index]
        found.append(Regression(view, inputs, following - inputs.latest[:, None], bounds=None))
    return found


def fit_component_scales(recipe: Recipe, regression: Regression) -> ComponentModel:
    """All of a component's model but its learner."""
    named = regression.inputs.named
    drift = _drift(recipe, regression)
    spread = lead_spread(regression.changes - expected_changes(named, drift, regression.changes.shape))
    shown = named if recipe.features.raw_lags else _without_raw_lags(recipe, regression)
    scaler = fit_scaler(shown, lags_are_levels=not recipe.features.changes)
    return ComponentModel(scaler=scaler, drift=drift, spread=spread)


def _drift(recipe: Recipe, regression: Regression) -> Drift | None:
    inputs = regression.inputs
    column = regression.view.column
    if recipe.learns and recipe.features.changes:
        return fit_drift(inputs.named, column, regression.changes)
    if recipe.learns and recipe.features.history:
        return drift_to_mean(inputs.named, inputs.name or column, leads=regression.changes.shape[1])
    return None


def _without_raw_lags(recipe: Recipe, regression: Regression) -> NamedInputs:
    """The inputs without the measured target and other learners' components, if anything takes their place."""
    named = regression.inputs.named
    column = regression.view.column
    if recipe.transforms:
        own = regression.inputs.name or "denoised"
        components = [name for name in named.static if name.startswith("component ")]
        hidden = {column, "remainder", "noise", *components} - {own}
    elif any(name.startswith("weather_") and np.isfinite(values).any() for name, values in named.future.items()):
        hidden = {column}
    else:
        return named
    past = {name: values for name, values in named.past.items() if name != f"{column}_lags"}
    static = {name: values for name, values in named.static.items() if name not in hidden}
    return replace(named, past=past, static=static)


def scaled_samples(
    pipeline: Pipeline, model: ComponentModel, regression: Regression, dropout_seed: int | None = None
) -> Samples:
    """Targets are what the drift leaves, in units of their spread. With a ``dropout_seed``, some inputs are blanked."""
    named = regression.inputs.named
    if dropout_seed is not None:
        named = with_dropout(pipeline.design, named, regression.view, dropout_seed)
    rows, leads = regression.changes.shape
    drift = expected_changes(named, model["drift"], (rows, leads))
    targets = (regression.changes - drift) / model["spread"]
    bounds = None
    if regression.bounds is not None:
        bounds = ((regression.bounds - drift[..., None]) / model["spread"][:, None]).astype(np.float32)
    return Samples(pipeline.scaled(model, named, rows, leads), targets.astype(np.float32), bounds=bounds)
