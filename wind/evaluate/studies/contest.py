"""The optimizers on test functions, at equal evaluations and beside random search."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from wind.core.errors import ConfigError, unknown
from wind.core.parts import Settings
from wind.core.state import Array, derive_seed
from wind.evaluate.comparisons import NOT_SIGNIFICANT
from wind.evaluate.significance import LEVEL, holm
from wind.evaluate.studies.catalogue import RANDOM, RANDOM_FRONT
from wind.evaluate.studies.functions import FUNCTIONS, ZDT, front_distance
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.optimize.fronts import front_rows
from wind.optimize.search import Search

_CURVE_POINTS = 30
"""The points of a convergence curve. Chosen by hand."""
_ON_REQUEST = ("tpe",)
"""It needs an extra, and takes minutes for thousands of trials."""


class Contest(Settings):
    """Which optimizers run on which functions, and for how long."""

    functions: tuple[str, ...] = Field((), description="By default all.")
    optimizers: tuple[str, ...] = Field((), description="By default all but tpe. Random search always runs.")
    dimensions: int = Field(4, ge=2, le=1000)
    agents: int = Field(30, ge=2, le=1000)
    evaluations: int = Field(3000, ge=2, le=1_000_000)
    repeats: int = Field(10, ge=1, le=1000)
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _workable(self) -> Self:
        for name in self.functions:
            if name not in FUNCTIONS and name not in ZDT:
                raise unknown("function", name, [*FUNCTIONS, *ZDT])
        for name in self.optimizers:
            Search(optimizer=name).check_installed()
        if not self.pairs():
            raise ConfigError(
                f"None of {', '.join(self.optimizers)} has as many objectives as {', '.join(self.functions)}; "
                f"the ZDT functions have two, for {', '.join(PARETO_OPTIMIZERS.entries)}."
            )
        return self

    def pairs(self) -> list[tuple[str, str]]:
        """Each function with each optimizer that fits it, random search first."""
        pairs = []
        for function in dict.fromkeys(self.functions or [*FUNCTIONS, *ZDT]):
            baseline = RANDOM_FRONT if function in ZDT else RANDOM
            registry = PARETO_OPTIMIZERS if function in ZDT else OPTIMIZERS
            if self.optimizers:
                names = [name for name in self.optimizers if name in registry.entries]
            else:
                names = [name for name in registry.entries if name not in _ON_REQUEST]
            if names:
                pairs += [(function, name) for name in dict.fromkeys([baseline, *names])]
        return pairs

    def command(self) -> str:
        """The command line that asks for this."""
        words = ["wind", "optimizers"]
        for name in self.functions:
            words += ["--function", name]
        for name in self.optimizers:
            words += ["--optimizer", name]
        for option in ("dimensions", "agents", "evaluations", "repeats", "seed"):
            words += [f"--{option}", str(getattr(self, option))]
        return shlex.join(words)

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.repeats)

    @property
    def curve_evaluations(self) -> Array:
        """After how many evaluations a convergence curve has its points."""
        evenly = np.linspace(0, self.evaluations, _CURVE_POINTS + 1)[1:]
        return np.unique(evenly.round().clip(min=1).astype(int))


@dataclass(frozen=True)
class OptimizerRuns:
    """One optimizer's runs on one function. The error is the least loss so far, or the distance to the true front."""

    function: str
    optimizer: str
    evaluations: Array
    errors: Array
    """(repeats, evaluations): of all the points tried so far."""
    final: Array
    """(repeats,): of what each run returned."""
    front: Array | None
    """With two objectives, the front of the median run."""


@dataclass(frozen=True)
class _Losses:
    """The losses of one run."""

    tried: Array
    """Of every trial, in order."""
    returned: Array
    """Of the best point, or of the points of the front."""


def _run(contest: Contest, optimizer: str, function: Callable[[Array], Array], seed: int) -> _Losses:
    search = Search(optimizer=optimizer, agents=contest.agents, evaluations=contest.evaluations)
    run = search.begin(contest.dimensions, seed=seed)
    generations = []
    while not run.done:
        losses = function(run.ask())
        run.tell(losses)
        generations.append(losses)
    return _Losses(tried=np.concatenate(generations), returned=run.result().losses)


def _runs_on_two_objectives(contest: Contest, function: str, optimizer: str) -> OptimizerRuns:
    true_front = ZDT[function].front()
    curves = []
    fronts = []
    for seed in contest.seeds:
        losses = _run(contest, optimizer, ZDT[function], seed)
        fronts_so_far = (losses.tried[front_rows(losses.tried[:count])] for count in contest.curve_evaluations)
        curves.append([front_distance(front, true_front) for front in fronts_so_far])
        fronts.append(losses.returned)
    final = np.array([front_distance(front, true_front) for front in fronts])
    median_run = np.argsort(final)[len(final) // 2]
    return OptimizerRuns(function, optimizer, contest.curve_evaluations, np.array(curves), final, fronts[median_run])


def _runs_on_one_objective(contest: Contest, function: str, optimizer: str) -> OptimizerRuns:
    curves = []
    for seed in contest.seeds:
        minimum = np.random.default_rng(derive_seed(seed, function)).uniform(0.1, 0.9, contest.dimensions)
        losses = _run(contest, optimizer, FUNCTIONS[function].shifted(minimum), seed)
        least_so_far = np.minimum.accumulate(losses.tried)
        curves.append(least_so_far[contest.curve_evaluations - 1])
    errors = np.array(curves)
    return OptimizerRuns(function, optimizer, contest.curve_evaluations, errors, final=errors[:, -1], front=None)


def run_contest(contest: Contest) -> Iterator[OptimizerRuns]:
    """The runs of each of ``contest.pairs()``. A seed gives every optimizer the same shifted function."""
    for function, optimizer in contest.pairs():
        if function in ZDT:
            yield _runs_on_two_objectives(contest, function, optimizer)
        else:
            yield _runs_on_one_objective(contest, function, optimizer)


def _standing(runs: OptimizerRuns, random_search: OptimizerRuns) -> dict[str, Any]:
    """One row of the standings, before its p-value is corrected."""
    from scipy.stats import mannwhitneyu

    errors = runs.final
    test = mannwhitneyu(errors, random_search.final)
    is_mostly_lower = test.statistic < len(errors) ** 2 / 2
    return {
        "function": runs.function,
        "optimizer": runs.optimizer,
        "median": np.median(errors),
        "mean": errors.mean(),
        "std": errors.std(ddof=1) if len(errors) > 1 else np.nan,
        "best": errors.min(),
        "worst": errors.max(),
        "p": np.nan if runs is random_search else test.pvalue,
        "against random": "better" if is_mostly_lower else "worse",
    }


def standings(results: list[OptimizerRuns]) -> pd.DataFrame:
    """The final errors by function, best first, with a rank-sum test against random search and Holm's correction."""
    random_search = {runs.function: runs for runs in results if runs.optimizer in (RANDOM, RANDOM_FRONT)}
    table = pd.DataFrame([_standing(runs, random_search[runs.function]) for runs in results])
    table["p"] = table.groupby("function")["p"].transform(holm)
    table.loc[table["p"] >= LEVEL, "against random"] = NOT_SIGNIFICANT
    table.loc[table["p"].isna(), "against random"] = ""
    by_function = [rows.sort_values("median") for _, rows in table.groupby("function", sort=False)]
    return pd.concat(by_function, ignore_index=True)
