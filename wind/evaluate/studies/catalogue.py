"""The studies: each turns a model's recipe into the variants that answer one question."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal

from wind.core.errors import ConfigError
from wind.core.parts import per_budget
from wind.core.site import Site
from wind.evaluate.request import Backtest, Role
from wind.evaluate.studies.noise import MIXES
from wind.evaluate.studies.rivals import GENERAL_RIVALS, RIVALS
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.optimize.search import Search
from wind.recipes.recipe import Recipe

EVALUATIONS = per_budget(120, 240, 600)
"""The fewest trials of a search in the optimizers study. Shorter searches do no better than random ones."""
AGENTS = 8
"""The smallest population there; the moves of most optimizers need several other agents."""
RANDOM, RANDOM_FRONT = "random", "random-front"


@dataclass(frozen=True)
class Change:
    """How a variant differs from the model under study."""

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    role: Role = "rival"
    noise: tuple[str, float] | None = None
    beside: str | None = None
    """The label of an earlier variant to test it against, in place of the model itself."""
    challenges: bool = False
    """Whether the question is what it gains over that one, and not what that one gains over it."""
    unfit: str | None = None
    """Why it does not apply to this model, if it does not."""


@dataclass(frozen=True)
class Subject:
    """The model under study."""

    recipe: Recipe
    preset: str
    """The preset that it is based on."""
    site: Site
    options: Backtest

    @property
    def searches(self) -> dict[str, Search]:
        return {stage: search for stage, search in self.recipe.tuning if isinstance(search, Search)}


def _baselines(subject: Subject) -> Iterator[Change]:
    for label, overrides in RIVALS.get(subject.preset, GENERAL_RIVALS).items():
        # A graph's nodes are the site's neighbours if it has any, and they are part of the context.
        graph = overrides.get("learner") == "gnn" and subject.site.neighbours
        yield Change(label, overrides | ({"features.context": True} if graph else {}))


_STAGES: dict[str, tuple[str, Any]] = {
    "cleaning": ("cleaning.mask", False),
    "denoising": ("denoiser", "none"),
    "phase-space": ("features.phase_space", False),
    "decomposition": ("decomposition", "none"),
    "granules": ("features.granules", False),
    "selection": ("features.selection", False),
    "context": ("features.context", False),
    "weather": ("features.weather", False),
    "tuning": ("tuning", "none"),
    "adaboost": ("booster", "none"),
}


def _details(subject: Subject) -> Iterator[Change]:
    """Parts of a stage, and this project's additions to the papers. ``no-stages`` keeps them."""
    recipe, learner = subject.recipe, subject.recipe.learner
    if getattr(learner, "blocks", 1) > 1:
        yield Change("no-dilation", {"learner.blocks": 1})
    if getattr(learner, "weather", None) == "sequence" and recipe.features.weather and subject.site.weather is not None:
        yield Change("no-weather-sequence", {"learner.weather": "head"})
    if recipe.joint and recipe.decomposition:
        yield Change("no-joint-refit", {"joint": False})
    if recipe.intervals.by_level:
        yield Change("no-level-conditioning", {"intervals.by_level": False})


def _ablation(subject: Subject) -> Iterator[Change]:
    removed, recipe = {}, subject.recipe
    for stage, (key, off) in _STAGES.items():
        if not (subject.searches if key == "tuning" else attrgetter(key)(recipe)):
            continue
        if stage == "weather" and subject.site.weather is None:
            yield Change(f"no-{stage}", unfit="the site has no forecast weather")
        else:
            removed[key] = off
            yield Change(f"no-{stage}", {key: off})
    if len(removed) > 1:
        yield Change("no-stages", removed)
    yield from _details(subject)
    if recipe.blend and len(recipe.blend.members) > 1:
        for name in recipe.blend.members:
            yield Change(f"no-{name}", {f"blend.members.{name}": "none"})
    elif not removed:
        yield Change("no-stages", unfit="the model has no stage to remove")


def _decomposers(subject: Subject) -> Iterator[Change]:
    """Quantiles of components do not add up, so a quantile learner takes part with a point head."""
    point = {"intervals": "conformal"} if subject.recipe.learner and subject.recipe.gives_quantiles else {}
    yield Change("no-decomposition", {"decomposition": "none", **point})
    for kind in ("adaptive-ssa", "vmd", "ga-vmd", "emd", "iceemdan", "tvf-emd"):
        untuned = {} if kind == "ga-vmd" else {"tuning.decomposition": "none"}
        yield Change(kind, {"decomposition": kind, **untuned, **point}, beside="no-decomposition", challenges=True)


def _optimizers(subject: Subject) -> Iterator[Change]:
    """Every optimizer in place of the recipe's, each beside random search of the same length."""
    searches, blend = {f"tuning.{stage}": search for stage, search in subject.searches.items()}, subject.recipe.blend
    if searches:
        yield from _contest(searches, RANDOM, OPTIMIZERS.entries, subject.options)
    if blend and blend.optimizer and blend.method == "pareto":
        yield from _contest(
            {"blend.optimizer": blend.optimizer}, RANDOM_FRONT, PARETO_OPTIMIZERS.entries, subject.options
        )
    elif not searches:
        yield Change("optimizers", unfit="the model runs no search")


def _contest(
    searches: Mapping[str, Search], baseline: str, names: Iterable[str], options: Backtest
) -> Iterator[Change]:
    for name in dict.fromkeys([baseline, *names]):
        overrides: dict[str, Any] = {}
        for key, search in searches.items():
            own = max(search.agents * (search.iterations + 1), EVALUATIONS[options.budget])
            evaluations = options.evaluations or search.evaluations or own
            agents = search.agents if f"{key}.agents" in options.overrides else max(search.agents, AGENTS)
            overrides |= {f"{key}.optimizer": name, f"{key}.evaluations": evaluations, f"{key}.agents": agents}
        try:
            Search(optimizer=name).check_installed()
            yield Change(name, overrides, beside=baseline, challenges=name != baseline)
        except ConfigError as error:
            yield Change(name, unfit=str(error).rstrip("."))


def _intervals(subject: Subject) -> Iterator[Change]:
    """Adaptive calibration would even the methods out, so they are compared without it."""
    yield Change("not-adaptive", {"adaptive": False})
    kernels = ("gaussian", "epanechnikov", "triangular")
    methods: dict[str, dict[str, Any]] = {
        f"kde-{kernel}": {"intervals": "kde", "intervals.kernel": kernel} for kernel in kernels
    }
    methods |= {kind: {"intervals": kind} for kind in ("gaussian", "mixture", "conformal", "quantile")}
    methods["conformal"] |= {"intervals.by_level": True}  # As the densities are by default.
    for label, overrides in methods.items():
        yield Change(label, {"adaptive": False, **overrides}, beside="not-adaptive", challenges=True)


def _noise(subject: Subject) -> Iterator[Change]:
    """The model under each noise, and beside it the rivals that its paper names, under the same noise."""
    rivals, levels = RIVALS.get(subject.preset, {}), tuple(dict.fromkeys(subject.options.noise_levels))
    for label, overrides in rivals.items():
        yield Change(label, overrides, challenges=True)
    for level in levels:
        for kind in MIXES:
            noisy = f"{kind}-noise" + (f"-{level:g}" if len(levels) > 1 else "")
            yield Change(noisy, role="noisy", noise=(kind, level), challenges=True)
            for label, overrides in rivals.items():
                yield Change(f"{label}+{noisy}", overrides, "noisy", (kind, level), beside=noisy, challenges=True)


def _leakage(subject: Subject) -> Iterator[Change]:
    preprocesses = any(pipeline.transforms for pipeline in subject.recipe.pipelines)
    unfit = None if preprocesses else "the model neither denoises nor decomposes the series"
    yield Change("whole-series", {"whole_series": True}, challenges=True, unfit=unfit)


Wording = Literal["challengers", "rivals", "stages"]
"""How a study's answer is put: variants against a baseline, the model against its rivals, or what its stages add."""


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
        "How does a system compare with its rivals, persistence and auto?", _baselines, ("auto",), wording="rivals"
    ),
    "ablation": Study("What does each stage add?", _ablation, wording="stages"),
    "decomposers": Study("Which decomposition forecasts best, if any?", _decomposers),
    "optimizers": Study("Which search wins at equal evaluations?", _optimizers),
    "intervals": Study("Which method gives the best intervals?", _intervals),
    "noise": Study("What does sensor noise in the inputs cost?", _noise),
    "horizons": Study("How do the errors change from 4 to 24 to 72 hours?", horizons=("4h", "24h", "72h")),
    "crossval": Study("Is the skill stable over five forward folds?", folds=5),
    "leakage": Study("How much apparent skill comes from preprocessing the whole series before the split?", _leakage),
}
