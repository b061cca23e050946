"""Fitting learners side by side."""

from dataclasses import dataclass, replace

from wind.core.reuse import work_key
from wind.core.state import Array, State
from wind.core.work import Work
from wind.engine.training.shares import FitCall, FitTask, run_in_shares
from wind.models.base import FitContext, Fitting, Footprint, Learner, Samples
from wind.models.boosting import Booster


@dataclass(frozen=True)
class FitJob:
    """One learner with its data, as a ``FitTask``."""

    name: str
    learner: Learner
    booster: Booster | None
    train: Samples
    valid: Samples | None
    context: FitContext

    def key(self) -> str:
        """The cache key of its result."""
        return work_key(self.learner, self.booster, describe(self.train), describe(self.valid), vars(self.context))

    def footprint(self, shared: None) -> Footprint | None:
        return self.learner.footprint(self.train, self.valid)

    def run(self, shared: None) -> Fitting[State]:
        if self.booster:
            return dict((yield from self.booster.fitting(self.learner, self.train, self.valid, self.context)))
        return (yield from self.learner.fitting(self.train, self.valid, self.context))


def describe(samples: Samples | None) -> list[Array | None]:
    """The arrays that a digest of ``samples`` covers."""
    if samples is None:
        return []
    return [samples.inputs.past, samples.inputs.static, samples.inputs.future, samples.targets, samples.bounds]


def fit_learners(label: str, jobs: list[FitJob], work: Work) -> list[State]:
    """Fit the learners side by side, apart from those that an earlier run finished."""
    jobs = [replace(job, context=replace(job.context, device=work.device)) for job in jobs]
    keys = {id(job): job.key() for job in jobs}
    states = {key: state for key in keys.values() if (state := work.cache.load_state(key)) is not None}

    def keep(job: FitTask, state: State) -> None:
        states[keys[id(job)]] = state
        work.cache.save_state(keys[id(job)], state)

    for gpu in (True, False):
        due = [job for job in jobs if keys[id(job)] not in states and job.learner.uses_gpu == gpu]
        if due:
            run_in_shares(FitCall(label, due, gpu, keep=keep), work)
    return [states[keys[id(job)]] for job in jobs]
