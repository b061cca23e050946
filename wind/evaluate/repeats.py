"""Training the seeds of a model together, where their networks can share batches."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from threading import Lock
from time import perf_counter

from wind.core.reuse import one_at_a_time
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.core.work import Work
from wind.engine.training.in_step import fit_in_step
from wind.evaluate.job import Job
from wind.evaluate.portfolios import adds_up
from wind.evaluate.running import TrainedModel, train_model

MOST_SEEDS_TOGETHER = 10
"""Chosen by hand, as the repeats of Xu, Ma and Huang (2025). All their training data is in memory at once."""


def _shares_batches(job: Job) -> bool:
    learners = [pipeline.learner for pipeline in job.variant.recipe.pipelines]
    return not adds_up(job) and any(learner and learner.stacks for learner in learners)


def _searches_key(job: Job) -> str:
    """Equal for variants that may repeat each other's searches. They take turns, so that the later finds them done."""
    searches = [(each.learner, each.tuning.learner) for each in job.variant.recipe.pipelines if each.tuning.learner]
    return fingerprint("repeats", job.inputs, job.fold.start, searches or job.label)


class _Seeds:
    """Jobs that differ only in their seed. The first to ask for its model trains them all."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._lock = Lock()
        self._models: dict[str, TrainedModel] | None = None

    def take(self, job: Job, site: Site, work: Work) -> TrainedModel | None:
        with self._lock:
            if self._models is None:
                self._models = {}
                self._models = self._train(site, work)
            return self._models.pop(job.label, None)

    def _train(self, site: Site, work: Work) -> dict[str, TrainedModel]:
        """A seed that fails is left out. Its job then trains by itself, and reports its own error."""
        with one_at_a_time(_searches_key(self._jobs[0])):
            began = perf_counter()
            results = fit_in_step([partial(train_model, job, site) for job in self._jobs], work)
            seconds = (perf_counter() - began) / len(self._jobs)
        return {
            job.label: TrainedModel(result.model, seconds)
            for job, result in zip(self._jobs, results, strict=True)
            if isinstance(result, TrainedModel)
        }


class Repeats:
    """The models of those ``jobs`` that train together with other seeds. The jobs must be unfinished."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        groups = defaultdict(list)
        for job in filter(_shares_batches, jobs):
            groups[job.site, job.fold.name, job.variant.family, job.variant.repeat // MOST_SEEDS_TOGETHER].append(job)
        self._seeds: dict[str, _Seeds] = {}
        for group in groups.values():
            if len(group) > 1:
                self._seeds |= dict.fromkeys((job.label for job in group), _Seeds(group))

    def model(self, job: Job, site: Site, work: Work) -> TrainedModel | None:
        """The job's model, or None if it has to train its own. Threads may call this side by side."""
        seeds = self._seeds.get(job.label)
        return seeds.take(job, site, work) if seeds else None
