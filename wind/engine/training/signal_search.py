"""Fitting a recipe's denoiser and decomposition, and searching for their settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wind.core.state import Array
from wind.decompose import fitness
from wind.decompose.windows import transform
from wind.engine.training.context import Training
from wind.engine.training.search import tune_stage, with_settings
from wind.engine.training.splits import Block
from wind.features.fitting.design import fit_series
from wind.optimize.search import Candidate, Evaluation
from wind.recipes.recipe import Recipe

# Both were chosen by hand.
JUDGED_WINDOWS = 32
"""For a fitness that needs no forecast."""
RIDGE_PENALTY = 0.01
"""For each row, on standardised inputs."""


def fit_signal_stages(recipe: Recipe, name: str, training: Training) -> Recipe:
    """The recipe with its denoiser and its decomposition, where it has them, fitted to the fit block and tuned."""
    stages = [stage for stage in ("denoiser", "decomposition") if getattr(recipe, stage)]
    if not stages:
        return recipe
    series = fit_series(training.outcomes, training.blocks.fit.rows, recipe.cleaning)
    recipe = recipe.model_copy(update={stage: getattr(recipe, stage).fit(series, recipe.window) for stage in stages})
    for stage in stages:
        recipe = _tune(recipe, stage, name, training)
    if recipe.denoiser:
        _record_denoising(recipe, training)
    return recipe


def _windows(recipe: Recipe, blocks: list[Block], training: Training) -> Array:
    view = training.outcomes.view(np.concatenate([block.rows for block in blocks]))
    return view.window(view.column, recipe.window, recipe.cleaning)


def _denoised(recipe: Recipe, windows: Array) -> Array:
    return transform(windows, recipe.denoiser, None, recipe.window)[:, 0]


def _record_denoising(recipe: Recipe, training: Training) -> None:
    windows = _windows(recipe, [training.blocks.fit.thinned(JUDGED_WINDOWS)], training)
    raw = windows.ravel()
    smooth = _denoised(recipe, windows).ravel()
    measures = {"snr": float(fitness.snr(raw, smooth)), "ncc": float(fitness.ncc(raw, smooth))}
    training.record.diagnostics["denoising"] = {key: value for key, value in measures.items() if np.isfinite(value)}


@dataclass(frozen=True)
class _SignalSearch:
    """What the candidates of a search are judged on."""

    recipe: Recipe
    stage: str
    windows: Array
    changes: Array
    """(windows, leads): what followed each window."""
    fit_count: int
    """So many windows are from the fit block, and the rest from the validation block."""


def _forecast_error(search: _SignalSearch, tails: Array) -> float:
    """The validation error of ridge regression on the components' lags, a quick stand-in for the learner."""
    count = search.fit_count
    inputs = tails.reshape(len(tails), -1)
    inputs = (inputs - inputs[:count].mean(axis=0)) / (inputs[:count].std(axis=0) + 1e-9)
    gram = inputs[:count].T @ inputs[:count] + RIDGE_PENALTY * count * np.eye(inputs.shape[1])
    weights = np.linalg.solve(gram, inputs[:count].T @ np.nan_to_num(search.changes[:count]))
    return float(np.nanmean((inputs[count:] @ weights - search.changes[count:]) ** 2))


def _signal_loss(search: _SignalSearch, candidate: Candidate) -> Evaluation:
    recipe = with_settings(search.recipe, search.stage, candidate.params)
    windows = search.windows
    measure = getattr(recipe.tuning, search.stage).fitness
    if measure == "snr":
        return Evaluation(-float(np.mean(fitness.snr(windows, _denoised(recipe, windows)))))
    if measure == "entropy":
        modes = transform(windows, recipe.denoiser, recipe.decomposition, recipe.window)[:, :-1]
        return Evaluation(float(np.mean(fitness.envelope_entropy(modes))))
    tails = transform(windows, recipe.denoiser, recipe.decomposition, recipe.features.lags)
    return Evaluation(_forecast_error(search, tails))


def _tune(recipe: Recipe, stage: str, name: str, training: Training) -> Recipe:
    def pose() -> tuple[Callable, Any, list[Any]]:
        if getattr(recipe.tuning, stage).fitness == "validation":
            rows = recipe.tuning.rows
            blocks = [training.blocks.fit.thinned(rows), training.blocks.validation.thinned(rows // 2)]
        else:
            blocks = [training.blocks.fit.thinned(JUDGED_WINDOWS)]
        windows = _windows(recipe, blocks, training)
        observed = np.concatenate([block.following(training.outcomes.values, training.horizon) for block in blocks])
        search = _SignalSearch(recipe, stage, windows, observed - windows[:, -1:], fit_count=len(blocks[0].rows))
        identity = [recipe.denoiser, recipe.decomposition, recipe.features.lags, windows, search.changes]
        return _signal_loss, search, identity

    return tune_stage(recipe, stage, name, training, pose)
