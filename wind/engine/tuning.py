"""The searches of a recipe, and what each one minimises."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wind.core.errors import ConfigError
from wind.core.state import Array, derive_seed
from wind.decompose import fitness
from wind.decompose.windows import transform
from wind.engine.fitting import FitJob, Training, describe, pinball
from wind.engine.reuse import one_at_a_time, work_key
from wind.optimize.search import Candidate, Outcome, run_search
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


def _signal_loss(problem: _Signal, candidate: Candidate) -> Outcome:
    recipe, windows = _with(problem.recipe, problem.stage, candidate.params), problem.windows
    measure = getattr(recipe.tuning, problem.stage).fitness
    if measure == "snr":
        return Outcome(
            -float(np.mean(fitness.snr(windows, transform(windows, recipe.denoiser, None, recipe.window)[:, 0])))
        )
    if measure == "entropy":
        modes = transform(windows, recipe.denoiser, recipe.decomposition, recipe.window)[:, :-1]
        return Outcome(float(np.mean(fitness.envelope_entropy(modes))))
    return Outcome(
        _forecast_error(problem, transform(windows, recipe.denoiser, recipe.decomposition, recipe.features.lags))
    )


def _learner_loss(job: FitJob, candidate: Candidate) -> Outcome:
    assert job.valid is not None
    learner = job.learner.updated(**candidate.params)
    state = learner.fit(job.train, job.valid, replace(job.context, pace=tuple(candidate.pace)))
    forecasts, targets = learner.predict(state, job.valid.inputs), job.valid.targets
    if not np.isfinite(forecasts).all():
        return Outcome(np.inf)
    loss = (
        pinball(targets, forecasts, job.context.levels)
        if forecasts.ndim == 3
        else np.nanmean((targets - forecasts) ** 2)
    )
    return Outcome(float(loss), tuple(state.get("curve", ())))


def _with(recipe: Recipe, stage: str, params: dict[str, Any]) -> Recipe:
    return recipe.model_copy(update={stage: getattr(recipe, stage).updated(**params)})


def _tune(
    recipe: Recipe, stage: str, name: str, training: Training, pose: Callable[[], tuple[Callable, Any, list[Any]]]
) -> Recipe:
    """``pose`` gives the objective, its data, and what of them identifies the search."""
    search, part, record = getattr(recipe.tuning, stage), getattr(recipe, stage), training.record
    space = (search.space or part.search_space()) if search else {}
    if not space:
        return recipe
    label = f"{name} {stage}".strip()
    if set(record.tuned.get(label, ())) == set(space):
        try:
            return _with(recipe, stage, record.tuned[label])
        except ConfigError:
            record.notes.append(f"The earlier tuned settings of the {label} no longer apply, so it was tuned again.")
    objective, shared, identity = pose()
    seed = derive_seed(training.seed, "search", label)
    key = work_key(stage, search, space, part, seed, identity)
    with one_at_a_time(key):
        result = run_search(
            search,
            space,
            objective,
            shared,
            seed=seed,
            label=f"tune {label}",
            work=training.work,
            gpu=getattr(part, "uses_gpu", False),
            start={setting: getattr(part, setting) for setting in space},
            key=key,
        )
    record.tuned[label] = result.best
    record.trials.append(result.trials)
    return _with(recipe, stage, result.best)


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

    return _tune(recipe, stage, name, training, pose)


def tune_learner(recipe: Recipe, name: str, training: Training, job: Callable[[], FitJob]) -> Recipe:
    """The recipe with its learner tuned on ``job``, which is only built if a search is due."""

    def pose() -> tuple[Callable, Any, list[Any]]:
        posed = job()
        return _learner_loss, posed, [describe(posed.train), describe(posed.valid)]

    return _tune(recipe, "learner", name, training, pose)
