"""Running the search of one stage of a recipe, and the search for a learner's settings."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wind.core.errors import ConfigError
from wind.core.quantiles import pinball
from wind.core.reuse import one_at_a_time, work_key
from wind.core.state import Array, derive_seed
from wind.core.work import Work
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, describe
from wind.engine.training.shares import FitCall, SharedTraining, run_in_shares
from wind.models.base import Fitting, Footprint
from wind.optimize.search import run_search
from wind.optimize.trials import BatchObjective, Candidate, Evaluation, Objective, Trial, lost_trial
from wind.recipes.recipe import Recipe


@dataclass(frozen=True)
class _CandidateFit:
    """A candidate as a ``FitTask``, whose shared data is the search's job."""

    name: str
    candidate: Candidate
    fitness: str

    def footprint(self, job: FitJob) -> Footprint | None:
        try:
            return job.learner.updated(**self.candidate.params).footprint(job.train, job.valid)
        except ConfigError:
            return None  # ``run`` meets the same error, and records it.

    def run(self, job: FitJob) -> Fitting[Trial]:
        assert job.valid is not None
        device = ""
        try:
            learner = job.learner.updated(**self.candidate.params)
            device = learner.device_name(job.context.device)
            context = replace(job.context, best_curve=self.candidate.best_curve)
            state = yield from learner.fitting(job.train, job.valid, context)
            loss = self._loss(learner.predict(state, job.valid.inputs), job.valid.targets, context.levels)
            trial = Trial.scored(Evaluation(loss, tuple(state.get("curve", ()))))
        except Exception as error:  # noqa: BLE001 - whatever a candidate raises, the search goes on
            trial = Trial.failed(error)
        return replace(trial, device=device)

    def _loss(self, forecasts: Array, targets: Array, levels: tuple[float, ...]) -> float:
        """Pinball loss or squared error, by the head. The fitness ``rmse`` judges a quantile head by its median."""
        if not np.isfinite(forecasts).all():
            return np.inf
        has_levels = forecasts.ndim == 3
        if self.fitness == "rmse":
            points = forecasts[..., len(levels) // 2] if has_levels else forecasts
            return float(np.sqrt(np.nanmean((targets - points) ** 2)))
        return float(pinball(targets, forecasts, levels) if has_levels else np.nanmean((targets - forecasts) ** 2))


@dataclass(frozen=True)
class LearnerObjective(BatchObjective):
    """The validation loss of a job's learner under each candidate's settings."""

    fitness: str = "validation"

    def try_all(self, shared: FitJob, candidates: dict[str, Candidate], label: str, work: Work) -> list[Trial]:
        tasks = [_CandidateFit(name, candidate, self.fitness) for name, candidate in candidates.items()]
        call = FitCall(label, tasks, shared.learner.uses_gpu, shared, fine=True, on_lost=lost_trial)
        return [replace(result.value, seconds=result.seconds) for result in run_in_shares(call, work)]


def with_settings(recipe: Recipe, stage: str, params: dict[str, Any]) -> Recipe:
    return recipe.model_copy(update={stage: getattr(recipe, stage).updated(**params)})


def tune_stage(
    recipe: Recipe, stage: str, name: str, training: Training, pose: Callable[[], tuple[Objective, Any, list[Any]]]
) -> Recipe:
    """``pose`` gives the objective, its data, and what of them identifies the search."""
    search = getattr(recipe.tuning, stage)
    part = getattr(recipe, stage)
    record = training.record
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
    # A fit in step waits for other fits in mid-search. If it held the lock then, two groups could block each other.
    waits_for_others = isinstance(training.work.mapper, SharedTraining) and isinstance(objective, BatchObjective)
    with nullcontext() if waits_for_others else one_at_a_time(key):
        result = run_search(
            search,
            space,
            objective,
            shared,
            seed=seed,
            label=f"tune {label}",
            work=training.work,
            start={setting: getattr(part, setting) for setting in space},
            key=key,
        )
    record.tuned[label] = result.best
    record.trials.append(result.trials)
    return with_settings(recipe, stage, result.best)


def tune_learner(recipe: Recipe, name: str, training: Training, job: Callable[[], FitJob]) -> Recipe:
    """The recipe with its learner tuned on ``job``, which is only built if a search is due."""

    def pose() -> tuple[Objective, Any, list[Any]]:
        posed = job()
        assert recipe.tuning.learner is not None
        objective = LearnerObjective(recipe.tuning.learner.fitness)
        return objective, posed, [describe(posed.train), describe(posed.valid)]

    return tune_stage(recipe, "learner", name, training, pose)
