"""Fitting learners side by side."""

from dataclasses import dataclass, replace

from wind.core.reuse import work_key
from wind.core.state import Array, State
from wind.core.work import Work
from wind.models.base import FitContext, Inputs, Learner, Samples
from wind.models.boosting import Booster


@dataclass(frozen=True)
class FitJob:
    """One learner with its data."""

    name: str
    learner: Learner
    booster: Booster | None
    train: Samples
    valid: Samples | None
    context: FitContext


def describe(samples: Samples | None) -> list[Array | None]:
    """The arrays that a digest of ``samples`` covers."""
    if samples is None:
        return []
    return [samples.inputs.past, samples.inputs.static, samples.inputs.future, samples.targets, samples.bounds]


def predict_learner(learner: Learner, booster: Booster | None, state: State, inputs: Inputs) -> Array:
    return booster.predict(learner, state, inputs) if booster else learner.predict(state, inputs)


def _fit_learner(_: None, item: tuple[str, FitJob]) -> State:
    job = item[1]
    if job.booster:
        return dict(job.booster.fit(job.learner, job.train, job.valid, job.context))
    return job.learner.fit(job.train, job.valid, job.context)


def fit_learners(label: str, jobs: list[FitJob], work: Work) -> list[State]:
    """Fit the learners side by side, apart from those that an earlier run finished."""
    jobs = [replace(job, context=replace(job.context, device=work.device)) for job in jobs]
    keys = [
        work_key(each.learner, each.booster, describe(each.train), describe(each.valid), vars(each.context))
        for each in jobs
    ]
    states = {key: state for key in keys if (state := work.cache.load_state(key)) is not None}

    def keep(item: tuple[str, FitJob], state: State) -> None:
        states[item[0]] = state
        work.cache.save_state(item[0], state)

    for gpu in (True, False):
        due = [
            (key, each)
            for key, each in zip(keys, jobs, strict=True)
            if key not in states and each.learner.uses_gpu == gpu
        ]
        if due:
            work.mapper(label, _fit_learner, due, names=[each.name for _, each in due], gpu=gpu, keep=keep)
    return [states[key] for key in keys]
