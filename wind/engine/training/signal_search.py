"""The searches for the settings of a denoiser and a decomposition."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wind.core.state import Array
from wind.decompose import fitness
from wind.decompose.windows import transform
from wind.engine.training.context import Training
from wind.engine.training.search import tune_stage, with_settings
from wind.optimize.search import Candidate, Evaluation
from wind.recipes.recipe import Recipe

SIGNAL_WINDOWS = 32
"""For a fitness that needs no forecast."""
RIDGE = 0.01


@dataclass(frozen=True)
class _Signal:
    recipe: Recipe
    stage: str
    windows: Array
    changes: Array
    """(windows, leads), of which the first ``fitted`` are from the fit block and the rest from validation."""
    fitted: int


def _forecast_error(problem: _Signal, tails: Array) -> float:
    """The validation error of ridge regression on the components' lags, a quick stand-in for the learner."""
    inputs, count = tails.reshape(len(tails), -1), problem.fitted
    inputs = (inputs - inputs[:count].mean(axis=0)) / (inputs[:count].std(axis=0) + 1e-9)
    gram = inputs[:count].T @ inputs[:count] + RIDGE * count * np.eye(inputs.shape[1])
    weights = np.linalg.solve(gram, inputs[:count].T @ np.nan_to_num(problem.changes[:count]))
    return float(np.nanmean((inputs[count:] @ weights - problem.changes[count:]) ** 2))


def _signal_loss(problem: _Signal, candidate: Candidate) -> Evaluation:
    recipe, windows = with_settings(problem.recipe, problem.stage, candidate.params), problem.windows
    measure = getattr(recipe.tuning, problem.stage).fitness
    if measure == "snr":
        return Evaluation(
            -float(np.mean(fitness.snr(windows, transform(windows, recipe.denoiser, None, recipe.window)[:, 0])))
        )
    if measure == "entropy":
        modes = transform(windows, recipe.denoiser, recipe.decomposition, recipe.window)[:, :-1]
        return Evaluation(float(np.mean(fitness.envelope_entropy(modes))))
    return Evaluation(
        _forecast_error(problem, transform(windows, recipe.denoiser, recipe.decomposition, recipe.features.lags))
    )


def tune_signal(recipe: Recipe, stage: str, name: str, training: Training) -> Recipe:
    """The recipe with its ``denoiser`` or ``decomposition`` tuned."""

    def pose() -> tuple[Callable, Any, list[Any]]:
        timeline, blocks, count = training.timeline, training.blocks, recipe.tuning.rows
        forecasting = getattr(recipe.tuning, stage).fitness == "validation"
        parts = [blocks.fit.thinned(count), blocks.validation.thinned(count // 2)]
        parts = parts if forecasting else [blocks.fit.thinned(SIGNAL_WINDOWS)]
        trace = timeline.trace(timeline.column, recipe.cleaning)
        windows = trace.windows(np.concatenate([part.rows for part in parts]), recipe.window)
        outcomes = np.concatenate([part.outcomes(timeline.outcomes, training.horizon) for part in parts])
        problem = _Signal(recipe, stage, windows, outcomes - windows[:, -1:], len(parts[0].rows))
        identity = [recipe.denoiser, recipe.decomposition, recipe.features.lags, windows, problem.changes]
        return _signal_loss, problem, identity

    return tune_stage(recipe, stage, name, training, pose)
