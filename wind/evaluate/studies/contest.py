"""The optimizers on test functions, at equal evaluations and beside random search."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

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
            baseline, known = (RANDOM_FRONT, PARETO_OPTIMIZERS) if function in ZDT else (RANDOM, OPTIMIZERS)
            wanted = self.optimizers or [name for name in known.entries if name not in _ON_REQUEST]
            if names := [name for name in wanted if name in known.entries]:
                pairs += [(function, name) for name in dict.fromkeys([baseline, *names])]
        return pairs

    def command(self) -> str:
        """The command line that asks for this."""
        flags = [("function", name) for name in self.functions] + [("optimizer", name) for name in self.optimizers]
        flags += [(key, str(value)) for key, value in self if isinstance(value, int)]
        return shlex.join(["wind", "optimizers", *(word for flag, value in flags for word in (f"--{flag}", value))])


@dataclass(frozen=True)
class Entry:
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


def _trials(search: Search, function: Callable[[Array], Array], dimensions: int, seed: int) -> tuple[Array, Array]:
    """Every loss in the order of the trials, and the losses of the result."""
    run, losses = search.begin(dimensions, seed=seed), []
    while not run.done:
        losses.append(function(run.ask()))
        run.tell(losses[-1])
    return np.concatenate(losses), run.result().losses


def _enter(contest: Contest, function: str, optimizer: str) -> Entry:
    search = Search(optimizer=optimizer, agents=contest.agents, evaluations=contest.evaluations)
    counts = np.unique(np.linspace(0, contest.evaluations, _CURVE_POINTS + 1)[1:].round().clip(1).astype(int))
    seeds = range(contest.seed, contest.seed + contest.repeats)
    if function in ZDT:
        true = ZDT[function].front()
        runs = [_trials(search, ZDT[function], contest.dimensions, seed) for seed in seeds]
        errors = [[front_distance(tried[front_rows(tried[:count])], true) for count in counts] for tried, _ in runs]
        final = np.array([front_distance(found, true) for _, found in runs])
        return Entry(function, optimizer, counts, np.array(errors), final, runs[np.argsort(final)[len(final) // 2]][1])
    curves = []
    for seed in seeds:
        centre = np.random.default_rng(derive_seed(seed, function)).uniform(0.1, 0.9, contest.dimensions)
        tried, _ = _trials(search, FUNCTIONS[function].shifted(centre), contest.dimensions, seed)
        curves.append(np.minimum.accumulate(tried)[counts - 1])
    return Entry(function, optimizer, counts, np.array(curves), np.array(curves)[:, -1], None)


def run_contest(contest: Contest) -> Iterator[Entry]:
    """The runs of each of ``contest.pairs()``. A seed gives every optimizer the same shifted function."""
    return (_enter(contest, function, optimizer) for function, optimizer in contest.pairs())


def standings(entries: list[Entry]) -> pd.DataFrame:
    """The final errors by function, best first, with a rank-sum test against random search and Holm's correction."""
    from scipy.stats import mannwhitneyu

    baselines = {entry.function: entry for entry in entries if entry.optimizer in (RANDOM, RANDOM_FRONT)}
    rows = []
    for entry in entries:
        final, baseline = entry.final, baselines[entry.function]
        test = mannwhitneyu(final, baseline.final)
        row = {"function": entry.function, "optimizer": entry.optimizer, "median": np.median(final)}
        row |= {"mean": final.mean(), "std": final.std(ddof=1) if len(final) > 1 else np.nan}
        row |= {"best": final.min(), "worst": final.max(), "p": np.nan if entry is baseline else test.pvalue}
        rows.append(row | {"against random": "better" if test.statistic < len(final) ** 2 / 2 else "worse"})
    table = pd.DataFrame(rows)
    table["p"] = table.groupby("function")["p"].transform(holm)
    table["against random"] = (
        table["against random"].where(table["p"] < LEVEL, NOT_SIGNIFICANT).where(table["p"].notna(), "")
    )
    return pd.concat([own.sort_values("median") for _, own in table.groupby("function", sort=False)], ignore_index=True)
