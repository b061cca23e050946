"""Evaluating a batch of candidates so that none can end the search and finished ones are not lost."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from wind.core.state import State, fingerprint
from wind.core.work import Work

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    """Settings to try."""

    params: dict[str, Any]
    pace: tuple[float, ...] = ()
    """The curve of the best candidate of earlier batches; a fit that cannot catch up with it may stop."""


@dataclass(frozen=True)
class Outcome:
    """How a candidate did; lower is better."""

    loss: float
    curve: tuple[float, ...] = ()
    """The validation loss per epoch, if it has epochs."""


Objective = Callable[[Any, Candidate], Outcome]


@dataclass(frozen=True)
class Trial:
    """One evaluation. Unless its status is ``ok``, its loss is infinite."""

    status: Literal["ok", "diverged", "failed", "lost"]
    loss: float = math.inf
    curve: tuple[float, ...] = ()
    seconds: float = 0.0
    error: str = ""


def _attempt(shared: Any, item: tuple[Objective, Candidate]) -> Trial:
    objective, candidate = item
    began = time.perf_counter()
    try:
        outcome = objective(shared, candidate)
        loss, curve = float(outcome.loss), tuple(map(float, outcome.curve))
    except Exception as error:  # noqa: BLE001 - whatever a candidate raises, the search goes on
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        return Trial("failed", seconds=time.perf_counter() - began, error=reason[:500])
    seconds = time.perf_counter() - began
    if not math.isfinite(loss):
        return Trial("diverged", seconds=seconds, error=f"the loss was {loss}")
    return Trial("ok", loss, curve, seconds)


def _lost(item: tuple[Objective, Candidate], reason: str) -> Trial:
    return Trial("lost", error=" ".join(reason.split()))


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
    gpu: bool,
    key: str | None,
) -> dict[str, Trial]:
    """The trial of each named candidate, from the cache if ``key`` finds it there, else through the mapper."""
    if not candidates:
        return {}
    address = key and fingerprint("search batch", key, {name: each.pace for name, each in candidates.items()})
    trials = _from_state(work.cache.load_state(address) or {}) if address else {}
    if names := [name for name in candidates if name not in trials]:
        items = [(objective, candidates[name]) for name in names]
        results = work.mapper(label, _attempt, items, shared=shared, names=names, gpu=gpu, fine=True, on_lost=_lost)
        for name, trial in zip(names, results, strict=True):
            trials[name] = trial
            if trial.status != "ok":
                log.warning("%s: the candidate %s scores worst (%s: %s)", label, name, trial.status, trial.error)
        if address:
            work.cache.save_state(address, _to_state(trials))
    return trials
