"""The studies: each turns a model's recipe into the variants that answer one question."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from wind.core.errors import ConfigError
from wind.core.parts import per_budget
from wind.evaluate.request import Backtest
from wind.evaluate.studies.ablation import without_each_stage
from wind.evaluate.studies.change import Change, Subject
from wind.evaluate.studies.departures import departure_steps
from wind.evaluate.studies.noise import MIXES
from wind.evaluate.studies.rivals import GENERAL_RIVALS, RIVALS
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.optimize.search import Search

__all__ = ["AGENTS", "EVALUATIONS", "RANDOM", "RANDOM_FRONT", "STUDIES", "Study", "Subject", "Wording"]

EVALUATIONS = per_budget(120, 240, 600)
"""The fewest trials of a search in the optimizers study. On test functions most beat random search from 120 on."""
AGENTS = 8
"""The smallest population there, chosen by hand. The moves of most optimizers need several other agents."""
RANDOM = "random"
RANDOM_FRONT = "random-front"
"""Random search for one objective and for two. The other optimizers are set beside these."""


def _baselines(subject: Subject) -> Iterator[Change]:
    for label, overrides in RIVALS.get(subject.preset, GENERAL_RIVALS).items():
        if overrides.get("learner") == "gnn" and subject.site.neighbours:
            # A graph's nodes are the site's neighbours if it has any, and they are part of the context.
            overrides = overrides | {"features.context": True}
        yield Change(label, overrides)


def _decomposers(subject: Subject) -> Iterator[Change]:
    point_head = {}
    if subject.recipe.learner and subject.recipe.gives_quantiles:
        point_head = {"intervals": "conformal"}  # Quantiles of components do not add up.
    yield Change("no-decomposition", {"decomposition": "none", **point_head})
    for kind in ("adaptive-ssa", "vmd", "ga-vmd", "emd", "iceemdan", "tvf-emd"):
        overrides = {"decomposition": kind, **point_head}
        if kind != "ga-vmd":
            overrides["tuning.decomposition"] = "none"
        yield Change(kind, overrides, beside="no-decomposition", challenges=True)


def _equal_effort(key: str, search: Search, options: Backtest) -> dict[str, int]:
    """The overrides that give the search at ``key`` the same length and population under every optimizer."""
    evaluations = options.evaluations or search.evaluations
    if evaluations is None:
        evaluations = max(search.agents * (search.iterations + 1), EVALUATIONS[options.budget])
    agents = search.agents
    if f"{key}.agents" not in options.overrides:
        agents = max(agents, AGENTS)
    return {f"{key}.evaluations": evaluations, f"{key}.agents": agents}


def _each_optimizer(
    searches: Mapping[str, Search], baseline: str, optimizers: Iterable[str], options: Backtest
) -> Iterator[Change]:
    """``searches`` are by their dotted key. The ``baseline`` comes first."""
    for name in dict.fromkeys([baseline, *optimizers]):
        try:
            Search(optimizer=name).check_installed()
        except ConfigError as error:
            yield Change(name, unfit=str(error).rstrip("."))
            continue
        overrides: dict[str, Any] = {}
        for key, search in searches.items():
            overrides[f"{key}.optimizer"] = name
            overrides |= _equal_effort(key, search, options)
        yield Change(name, overrides, beside=baseline, challenges=name != baseline)


def _optimizers(subject: Subject) -> Iterator[Change]:
    """Every optimizer in place of the recipe's, each beside random search of the same length."""
    searches = {f"tuning.{stage}": search for stage, search in subject.searches.items()}
    blend = subject.recipe.blend
    if searches:
        yield from _each_optimizer(searches, RANDOM, OPTIMIZERS.entries, subject.options)
    if blend and blend.optimizer and blend.method == "pareto":
        weight_search = {"blend.optimizer": blend.optimizer}
        yield from _each_optimizer(weight_search, RANDOM_FRONT, PARETO_OPTIMIZERS.entries, subject.options)
    elif not searches:
        yield Change("optimizers", unfit="the model runs no search")


_INTERVAL_METHODS: dict[str, dict[str, Any]] = {
    "kde-gaussian": {"intervals": "kde", "intervals.kernel": "gaussian"},
    "kde-epanechnikov": {"intervals": "kde", "intervals.kernel": "epanechnikov"},
    "kde-triangular": {"intervals": "kde", "intervals.kernel": "triangular"},
    "gaussian": {"intervals": "gaussian"},
    "mixture": {"intervals": "mixture"},
    "conformal": {"intervals": "conformal", "intervals.by_level": True},  # The densities are by level by default.
    "quantile": {"intervals": "quantile"},
}


def _intervals(subject: Subject) -> Iterator[Change]:
    """Adaptive calibration would even the methods out, so they are compared without it."""
    yield Change("not-adaptive", {"adaptive": False})
    for label, overrides in _INTERVAL_METHODS.items():
        if label != "quantile":
            overrides = overrides | {"intervals.by_gustiness": subject.recipe.intervals.by_gustiness}
        yield Change(label, {"adaptive": False, **overrides}, beside="not-adaptive", challenges=True)


def _noise(subject: Subject) -> Iterator[Change]:
    """The model under each noise, and beside it the rivals that its paper names, under the same noise."""
    rivals = RIVALS.get(subject.preset, {})
    levels = list(dict.fromkeys(subject.options.noise_levels))
    for rival, overrides in rivals.items():
        yield Change(rival, overrides, challenges=True)
    for level in levels:
        for kind in MIXES:
            label = f"{kind}-noise-{level:g}" if len(levels) > 1 else f"{kind}-noise"
            noise = (kind, level)
            yield Change(label, role="noisy", noise=noise, challenges=True)
            for rival, overrides in rivals.items():
                yield Change(f"{rival}+{label}", overrides, role="noisy", noise=noise, beside=label, challenges=True)


def _leakage(subject: Subject) -> Iterator[Change]:
    if subject.recipe.preprocesses:
        yield Change("whole-series", {"whole_series": True}, challenges=True)
    else:
        yield Change("whole-series", unfit="the model neither denoises, decomposes nor granulates the series")


Wording = Literal["challengers", "rivals", "stages", "departures"]
"""How an answer is put: variants against a baseline, the model against its rivals, or what its parts add."""


@dataclass(frozen=True)
class Study:
    """A question, and what is run to answer it."""

    question: str
    changes: Callable[[Subject], Iterator[Change]] | None = None
    beside: tuple[str, ...] = ()
    """Presets that are run as well."""
    horizons: tuple[str, ...] = ()
    """Horizons that replace the one asked for."""
    folds: int | None = None
    """Into how many forward folds the test period is cut."""
    wording: Wording = "challengers"


STUDIES = {
    "baselines": Study(
        "How does a system compare with its rivals, persistence and auto?",
        _baselines,
        beside=("auto",),
        wording="rivals",
    ),
    "ablation": Study("What does each stage add?", without_each_stage, wording="stages"),
    "departures": Study("What does each of our departures from the paper add?", departure_steps, wording="departures"),
    "decomposers": Study("Which decomposition forecasts best, if any?", _decomposers),
    "optimizers": Study("Which search wins at equal evaluations?", _optimizers),
    "intervals": Study("Which method gives the best intervals?", _intervals),
    "noise": Study("What does sensor noise in the inputs cost?", _noise),
    "horizons": Study("How do the errors change from 4 to 24 to 72 hours?", horizons=("4h", "24h", "72h")),
    "crossval": Study("Is the skill stable over five forward folds?", folds=5),
    "leakage": Study("How much apparent skill comes from preprocessing the whole series before the split?", _leakage),
}
