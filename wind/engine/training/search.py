"""Running the search of one stage of a recipe, and the search for a learner's settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wind.core.errors import ConfigError
from wind.core.quantiles import pinball
from wind.core.reuse import one_at_a_time, work_key
from wind.core.state import derive_seed
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, describe
from wind.optimize.search import Candidate, Outcome, run_search
from wind.recipes.recipe import Recipe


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


def _learner_rmse(job: FitJob, candidate: Candidate) -> Outcome:
    """The RMSE of the point forecast, which for a quantile head is its median."""
    assert job.valid is not None
    learner = job.learner.updated(**candidate.params)
    state = learner.fit(job.train, job.valid, replace(job.context, pace=tuple(candidate.pace)))
    forecasts = learner.predict(state, job.valid.inputs)
    if not np.isfinite(forecasts).all():
        return Outcome(np.inf)
    if forecasts.ndim == 3:
        forecasts = forecasts[..., forecasts.shape[-1] // 2]
    return Outcome(float(np.sqrt(np.nanmean((job.valid.targets - forecasts) ** 2))), tuple(state.get("curve", ())))


def with_settings(recipe: Recipe, stage: str, params: dict[str, Any]) -> Recipe:
    return recipe.model_copy(update={stage: getattr(recipe, stage).updated(**params)})


def tune_stage(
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
            return with_settings(recipe, stage, record.tuned[label])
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
    return with_settings(recipe, stage, result.best)


def tune_learner(recipe: Recipe, name: str, training: Training, job: Callable[[], FitJob]) -> Recipe:
    """The recipe with its learner tuned on ``job``, which is only built if a search is due."""

    def pose() -> tuple[Callable, Any, list[Any]]:
        posed = job()
        by_rmse = recipe.tuning.learner is not None and recipe.tuning.learner.fitness == "rmse"
        return _learner_rmse if by_rmse else _learner_loss, posed, [describe(posed.train), describe(posed.valid)]

    return tune_stage(recipe, "learner", name, training, pose)
