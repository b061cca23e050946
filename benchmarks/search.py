"""An OTDBO search that stops candidates early, against the same search training each to the last epoch."""

import json
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from samples import turbine_samples
from threadpoolctl import threadpool_limits

from wind.core.work import Work
from wind.models.arrays import hold_out
from wind.models.base import FitContext, Learner, Samples
from wind.models.registry import LEARNERS
from wind.optimize.search import Candidate, Evaluation, Search, run_search

ROWS = 2700
SEARCH = Search(optimizer="otdbo", agents=4, iterations=4)
LEARNER = {"kind": "bitcn-bilstm", "units": 16, "filters": 8, "batch_size": 256}
"""The standard budget's epochs and patience on a small network, so that the baseline takes about a minute."""


@dataclass(frozen=True)
class _Job:
    learner: Learner
    train: Samples
    valid: Samples
    prune: bool
    epochs: list[int] = field(default_factory=list)


def _objective(job: _Job, candidate: Candidate) -> Evaluation:
    learner = job.learner.updated(**candidate.params)
    state = learner.fit(
        job.train, job.valid, FitContext(device="cpu", best_curve=candidate.best_curve if job.prune else ())
    )
    job.epochs.append(len(state["curve"]))
    loss = np.square(learner.predict(state, job.valid.inputs) - job.valid.targets).mean()
    return Evaluation(float(loss), tuple(state["curve"]))


def _timed(job: _Job) -> tuple[float, float]:
    """The CPU seconds and the best loss. Without pruning, candidates that the cache answered are trained too."""
    began = time.process_time()
    result = run_search(SEARCH, job.learner.search_space(), _objective, job, seed=0, label="Benchmark", work=Work())
    if not job.prune:
        for params in result.trials.query("status == 'cached'")["params"]:
            _objective(job, Candidate(json.loads(params)))
    return time.process_time() - began, result.loss


def search() -> dict[str, Any]:
    """They agree if our best validation loss is within 1% of the baseline's."""
    train, valid = hold_out(turbine_samples(ROWS), 0.25)
    learner = LEARNERS.build(LEARNER)
    epochs = learner.model_dump()["epochs"]
    ours, baseline = _Job(learner, train, valid, True), _Job(learner.updated(patience=epochs), train, valid, False)
    with threadpool_limits(1):
        learner.updated(epochs=1).fit(train, valid, FitContext(device="cpu"))
        (ours_s, ours_loss), (baseline_s, baseline_loss) = _timed(ours), _timed(baseline)
    return {
        "name": "search",
        "ratio": baseline_s / ours_s,
        "ours_s": ours_s,
        "baseline_s": baseline_s,
        "agrees": ours_loss <= 1.01 * baseline_loss,
        "detail": (
            f"{len(baseline.epochs)} BiTCN-BiLSTM candidates of up to {epochs} epochs on {len(train)} rows; "
            f"{sum(ours.epochs)} epochs against {sum(baseline.epochs)}; best loss {ours_loss:.4f} against "
            f"{baseline_loss:.4f}, where persistence has {np.square(valid.targets).mean():.4f}"
        ),
    }
