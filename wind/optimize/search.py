"""Searches: their settings, tuning through the mapper, and minimising a cheap function in this process."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from wind.core.errors import ConfigError, ModelError, install_advice, unknown
from wind.core.parts import Range, Settings
from wind.core.state import Array
from wind.core.work import Work
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.optimize.base import AskTell, Optimizer, Scored, Swarm
from wind.optimize.space import check_space, decode, encode
from wind.optimize.trials import Candidate, Evaluation, Objective, Trial, run_batch

__all__ = ["TRIAL_COLUMNS", "Candidate", "Evaluation", "Search", "SearchResult", "minimize", "run_search"]

TRIAL_COLUMNS = ("search", "optimizer", "generation", "trial", "params", "loss", "seconds", "status", "error", "device")


class Search(Settings):
    """Which optimizer searches, for how long, and over what."""

    optimizer: str = Field(description="The optimizer's name.")
    agents: int = Field(10, ge=2, le=1000, description="The size of the population.")
    iterations: int = Field(10, ge=1, le=100_000, description="Generations after the first.")
    evaluations: int | None = Field(
        None, ge=1, description="Run exactly this many trials, whatever `iterations` says, to compare optimizers."
    )
    fitness: str = Field("validation", description="What the search minimises.")
    space: dict[str, Range] = Field({}, description="The settings to tune; if empty, the part's own choice.")

    @field_validator("optimizer")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in (known := [*OPTIMIZERS.entries, *PARETO_OPTIMIZERS.entries]):
            raise unknown("optimizer", name, known)
        return name

    @field_validator("space")
    @classmethod
    def _searchable(cls, space: dict[str, Range]) -> dict[str, Range]:
        check_space(space)
        return space

    @property
    def pareto(self) -> bool:
        """Whether the optimizer is one for two objectives."""
        return self.optimizer in PARETO_OPTIMIZERS.entries

    def check(self, *, pareto: bool) -> None:
        """Raise ``ConfigError`` unless the optimizer has as many objectives as are needed."""
        if pareto != self.pareto:
            has, needs = ("one objective", "two") if pareto else ("two objectives", "one")
            choices = ", ".join((PARETO_OPTIMIZERS if pareto else OPTIMIZERS).entries)
            raise ConfigError(
                f"The optimizer '{self.optimizer}' is for {has}, but this search has {needs}. Choose from: {choices}."
            )

    def check_installed(self) -> None:
        """Raise ``ConfigError`` if the optimizer lacks its package. A model that it once tuned needs none."""
        if (extra := self._method().extra) and find_spec(extra) is None:
            raise ConfigError(f"The optimizer '{self.optimizer}' needs {extra}; {install_advice(extra)}")

    def begin(self, dimensions: int, *, seed: int, start: Array | None = None) -> AskTell:
        """A fresh run over the unit cube. The rows of ``start`` are the first points that it asks for."""
        self.check_installed()
        return AskTell(self._method(), Swarm(self.agents, dimensions, self.iterations, self.evaluations, seed, start))

    def _method(self) -> Optimizer:
        return (PARETO_OPTIMIZERS if self.pareto else OPTIMIZERS).build(self.optimizer)


@dataclass(frozen=True)
class SearchResult:
    """The best settings, their loss, and a row for each trial."""

    best: dict[str, Any]
    loss: float
    trials: pd.DataFrame
    """``TRIAL_COLUMNS``. The status is ok, diverged, failed (it raised), lost (it killed its worker) or
    cached (equal to an earlier trial, and not run again). Generations and trials count from 0. Candidates that
    trained as one batch have equal parts of its seconds."""


def minimize(
    search: Search, function: Callable[[Array], Array], dimensions: int, *, seed: int, start: Array | None = None
) -> Scored:
    """Minimise ``function`` over the unit cube; it takes (points, dimensions) and gives a loss for each point.

    The result is the best point as a single row or, for a Pareto optimizer and losses (points, 2), the front.
    """
    run = search.begin(dimensions, seed=seed, start=start)
    while not run.done:
        run.tell(function(run.ask()))
    return run.result()


def run_search(
    search: Search,
    space: Mapping[str, Range],
    objective: Objective,
    shared: Any,
    *,
    seed: int,
    label: str,
    work: Work,
    start: Mapping[str, Any] | None = None,
    key: str | None = None,
) -> SearchResult:
    """Tune the settings in ``space`` on the ``objective``, which is given ``shared`` with each candidate.

    The point nearest to ``start`` is tried first and wins ties.
    ``key`` is a digest of everything that the objective depends on beside the candidate; with it, each finished
    batch is kept in ``work.cache`` and a killed search resumes.
    """
    search.check(pareto=False)
    if not space:
        raise ConfigError(f"{label}: there is no setting to tune; name some under 'space', or remove the search.")
    check_space(space)
    run = search.begin(len(space), seed=seed, start=None if start is None else encode(space, start)[None])
    tried: dict[str, Trial] = {}
    rows: list[tuple[Any, ...]] = []
    best_curve: tuple[float, ...] = ()
    while not run.done:
        names = [json.dumps(decode(space, point)) for point in run.ask()]
        fresh = {name: Candidate(json.loads(name), best_curve) for name in names if name not in tried}
        results = run_batch(fresh, objective, shared, label=label, work=work, key=key)
        for name in names:
            trial = tried.get(name) or results[name]
            seconds = 0.0 if name in tried else trial.seconds
            status = "cached" if name in tried else trial.status
            position = (label, search.optimizer, run.swarm.generation, len(rows))
            rows.append((*position, name, trial.loss, seconds, status, trial.error, trial.device))
            tried[name] = trial
        best_name, best = min(tried.items(), key=lambda pair: pair[1].loss)
        best_curve = best.curve
        run.tell(np.array([tried[name].loss for name in names]))
        work.progress(label, *run.progress())
    if math.isinf(best.loss):
        raise ModelError(
            f"{label}: all {len(tried)} candidates failed, the first with: {best.error.rstrip('.')}. "
            "Mend that, or change the ranges under 'space'."
        )
    return SearchResult(json.loads(best_name), best.loss, pd.DataFrame(rows, columns=list(TRIAL_COLUMNS)))
