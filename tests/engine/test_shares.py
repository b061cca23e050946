"""How fits are divided among the workers, and joined across seeds."""

import pickle
from functools import partial

import numpy as np
import pytest

from wind.core.errors import ClusterError, ModelError
from wind.core.state import fingerprint
from wind.core.work import Work, serial
from wind.engine.training.in_step import fit_in_step
from wind.engine.training.learners import FitJob, fit_learners
from wind.engine.training.search import LearnerObjective
from wind.models.base import FitContext, Inputs, Samples
from wind.models.registry import LEARNERS
from wind.optimize.trials import Candidate

LEARNER = LEARNERS.build({"kind": "bp", "units": 4, "epochs": 2})


def job(seed=0, **settings):
    random = np.random.default_rng(seed)
    inputs = Inputs(*(random.standard_normal(shape, np.float32) for shape in ((40, 3, 1), (40, 2), (40, 2, 0))))
    samples = Samples(inputs, inputs.static)
    return FitJob(f"part {seed}", LEARNER.updated(**settings), None, samples, samples, FitContext(seed))


class Remote:
    """A mapper that pickles what it is given, notes the shares, and loses those that are ``fatal``."""

    def __init__(self, fatal=lambda share: False):
        self.fatal = fatal
        self.shares = []

    def __call__(self, label, function, items, *, shared, on_lost, keep, **hints):
        results = []
        for item in items:
            self.shares.append(len(item))
            if self.fatal(item):
                results.append(on_lost(item, "it killed its worker"))
            else:
                results.append(function(*pickle.loads(pickle.dumps((shared, item)))))
                keep(item, results[-1])
        return results


def trials(work, *params):
    candidates = {str(each): Candidate(each) for each in params}
    return LearnerObjective().try_all(job(), candidates, "Tune", work)


def test_a_generation_is_divided_among_the_gpu_workers_and_scores_alike():
    generation = [{"units": units} for units in range(2, 9)]
    mapper = Remote()
    divided = trials(Work(mapper, gpu_workers=3), *generation)
    assert mapper.shares == [3, 3, 1]
    alone = [trials(Work(), params)[0].loss for params in generation]
    assert [trial.loss for trial in divided] == pytest.approx(alone, rel=1e-5)
    assert len(set(alone)) == len(alone)


def test_on_cpus_the_mapper_changes_no_bit():
    jobs = [job(seed) for seed in range(3)]
    mapper = Remote()
    states = [fit_learners("train", jobs, Work(each, device="cpu")) for each in (mapper, serial)]
    assert mapper.shares == [3]
    assert fingerprint(states[0]) == fingerprint(states[1])


def test_a_candidate_that_fails_or_kills_its_worker_takes_no_other_with_it():
    mapper = Remote(fatal=lambda share: any(task.candidate.params == {"units": 5} for task in share))
    found = trials(Work(mapper, device="cpu"), {"units": 3}, {"units": 5}, {"learning_rate": 1e30}, {"units": 0}, {})
    assert [trial.status for trial in found] == ["ok", "lost", "failed", "failed", "ok"]
    assert [trial.device for trial in found] == ["cpu", "", "cpu", "", "cpu"]


def test_a_fit_that_kills_its_worker_is_named():
    mapper = Remote(fatal=lambda share: any(task.name == "part 1" for task in share))
    with pytest.raises(ClusterError, match="'train: part 1' failed: it killed its worker"):
        fit_learners("train", [job(seed) for seed in range(3)], Work(mapper))


def test_fits_in_step_share_batches_and_fail_one_by_one():
    def fit(seed, work):
        if seed == 1:
            raise ValueError("before any training")
        first = fit_learners("train", [job(seed, learning_rate=1e30 if seed == 2 else 0.01)], work)
        return first if seed == 3 else fit_learners("refit", [job(seed + 10)], work)

    mapper = Remote()
    results = fit_in_step([partial(fit, seed) for seed in range(5)], Work(mapper, device="cpu"))
    assert mapper.shares == [4, 2]
    assert [type(result) for result in results] == [list, ValueError, ModelError, list, list]
    for seed in (0, 3, 4):
        assert results[seed][0]["curve"] == pytest.approx(fit(seed, Work())[0]["curve"], rel=1e-5)
