"""Evaluating a batch of candidates so that none can end the search and finished ones are not lost."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from wind.core.state import State, fingerprint
from wind.core.work import Work

log = logging.getLogger(__name__)

MOST_ERROR_CHARACTERS = 500


@dataclass(frozen=True)
class Candidate:
    """Settings to try."""

    params: dict[str, Any]
    best_curve: tuple[float, ...] = ()
    """The curve of the best candidate of earlier batches; a fit that cannot catch up with it may stop."""


@dataclass(frozen=True)
class Evaluation:
    """How a candidate did; lower is better."""

    loss: float
    curve: tuple[float, ...] = ()
    """The validation loss per epoch, if it has epochs."""


@dataclass(frozen=True)
class Trial:
    """One evaluation. Unless its status is ``ok``, its loss is infinite."""

    status: Literal["ok", "diverged", "failed", "lost"]
    loss: float = math.inf
    curve: tuple[float, ...] = ()
    seconds: float = 0.0
    error: str = ""
    device: str = ""
    """Where it ran; empty if that is not known."""

    @classmethod
    def scored(cls, evaluation: Evaluation) -> Self:
        loss = float(evaluation.loss)
        if not math.isfinite(loss):
            return cls("diverged", error=f"the loss was {loss}")
        return cls("ok", loss, tuple(map(float, evaluation.curve)))

    @classmethod
    def failed(cls, error: Exception) -> Self:
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        return cls("failed", error=reason[:MOST_ERROR_CHARACTERS])


def lost_trial(item: object, reason: str) -> Trial:
    """The trial of a candidate that killed its worker."""
    return Trial("lost", error=" ".join(reason.split()))


class BatchObjective(ABC):
    """An objective that sends the candidates to the workers itself, so that it can train several at once."""

    @abstractmethod
    def try_all(self, shared: Any, candidates: dict[str, Candidate], label: str, work: Work) -> list[Trial]:
        """The trial of each named candidate, in their order. No candidate's error is raised."""


SingleObjective = Callable[[Any, Candidate], Evaluation]
"""A module-level function of the shared data and one candidate, which runs on a CPU."""
Objective = SingleObjective | BatchObjective


def _attempt(shared: Any, item: tuple[SingleObjective, Candidate]) -> Trial:
    objective, candidate = item
    began = time.perf_counter()
    try:
        trial = Trial.scored(objective(shared, candidate))
    except Exception as error:  # noqa: BLE001 - whatever a candidate raises, the search goes on
        trial = Trial.failed(error)
    return replace(trial, seconds=time.perf_counter() - began, device="cpu")


def _try_all(
    objective: Objective, shared: Any, candidates: dict[str, Candidate], label: str, work: Work
) -> list[Trial]:
    if isinstance(objective, BatchObjective):
        return objective.try_all(shared, candidates, label, work)
    items = [(objective, candidate) for candidate in candidates.values()]
    return work.mapper(label, _attempt, items, shared=shared, names=list(candidates), fine=True, on_lost=lost_trial)


def _to_state(trials: dict[str, Trial]) -> State:
    """Crashes are left out: their cause, such as a full memory, may be gone when the search resumes."""
    return {
        name: {**vars(trial), "loss": np.array([trial.loss]), "curve": np.array(trial.curve)}
        for name, trial in trials.items()
        if trial.status in ("ok", "diverged")
    }


def _from_state(state: State) -> dict[str, Trial]:
    return {
        name: Trial(**{**kept, "loss": kept["loss"].item(), "curve": tuple(kept["curve"].tolist())})
        for name, kept in state.items()
    }


def run_batch(
    candidates: dict[str, Candidate],
    objective: Objective,
    shared: Any,
    *,
    label: str,
    work: Work,
    key: str | None,
) -> dict[str, Trial]:
    """The trial of each named candidate, from the cache if ``key`` finds it there, else through the mapper."""
    if not candidates:
        return {}
    address = key and fingerprint("search batch", key, {name: each.best_curve for name, each in candidates.items()})
    trials = _from_state(work.cache.load_state(address) or {}) if address else {}
    if due := {name: candidate for name, candidate in candidates.items() if name not in trials}:
        for name, trial in zip(due, _try_all(objective, shared, due, label, work), strict=True):
            trials[name] = trial
            if trial.status != "ok":
                log.warning("%s: the candidate %s scores worst (%s: %s)", label, name, trial.status, trial.error)
        if address:
            work.cache.save_state(address, _to_state(trials))
    return trials
