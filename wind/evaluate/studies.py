"""The studies: each turns a model's recipe into the variants that answer one question."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from wind.evaluate.noise import MIXES
from wind.evaluate.options import Role
from wind.evaluate.rivals import GENERAL_RIVALS, RIVALS
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS

RecipeData = Mapping[str, Any]


@dataclass(frozen=True)
class Change:
    """How a variant differs from the model under study."""

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    role: Role = "rival"
    noise: str | None = None
    beside: str | None = None
    """The label of an earlier variant to test it against, in place of the model itself."""
    unfit: str | None = None
    """Why it does not apply to this model, if it does not."""


def _uses(recipe: RecipeData, key: str) -> bool:
    value: Any = recipe
    for name in key.split("."):
        value = value.get(name) if isinstance(value, Mapping) else None
    return bool(value)


def _searches(recipe: RecipeData) -> dict[str, RecipeData]:
    return {stage: search for stage, search in (recipe.get("tuning") or {}).items() if search}


def _unchanged(preset: str, recipe: RecipeData) -> Iterator[Change]:
    yield from ()


def _baselines(preset: str, recipe: RecipeData) -> Iterator[Change]:
    for label, overrides in RIVALS.get(preset, GENERAL_RIVALS).items():
        yield Change(label, overrides)


_STAGES: dict[str, tuple[str, Any]] = {
    "denoising": ("denoiser", "none"),
    "phase-space": ("features.phase_space", False),
    "decomposition": ("decomposition", "none"),
    "granules": ("features.granules", False),
    "selection": ("features.selection", False),
    "tuning": ("tuning", "none"),
    "adaboost": ("booster", "none"),
}


def _ablation(preset: str, recipe: RecipeData) -> Iterator[Change]:
    removed = {}
    for stage, (key, off) in _STAGES.items():
        if _searches(recipe) if key == "tuning" else _uses(recipe, key):
            removed[key] = off
            yield Change(f"no-{stage}", {key: off})
        else:
            yield Change(f"no-{stage}", unfit="the model has no such stage")
    if len(removed) > 1:
        yield Change("no-stages", removed)
    members = (recipe.get("blend") or {}).get("members", {})
    for name in members if len(members) > 1 else ():
        yield Change(f"no-{name}", {f"blend.members.{name}": "none"})


def _decomposers(preset: str, recipe: RecipeData) -> Iterator[Change]:
    for kind in ("adaptive-ssa", "vmd", "ga-vmd", "emd", "iceemdan", "tvf-emd", "none"):
        label = "no-decomposition" if kind == "none" else kind
        untuned = {} if kind == "ga-vmd" else {"tuning.decomposition": "none"}
        yield Change(label, {"decomposition": kind, **untuned})


def _optimizers(preset: str, recipe: RecipeData) -> Iterator[Change]:
    searches = _searches(recipe)
    pareto = _uses(recipe, "blend") and recipe["blend"]["method"] == "pareto"
    for name in dict.fromkeys(["random", *OPTIMIZERS.entries]) if searches else ():
        overrides = {}
        for stage, search in searches.items():
            overrides |= _at_equal_effort(f"tuning.{stage}", search, name)
        yield Change(name, overrides, beside="random")
    for name in PARETO_OPTIMIZERS.entries if pareto else ():
        yield Change(name, _at_equal_effort("blend.optimizer", recipe["blend"]["optimizer"], name))
    if not searches and not pareto:
        yield Change("optimizers", unfit="the model runs no search")


def _at_equal_effort(key: str, search: RecipeData, optimizer: str) -> dict[str, Any]:
    evaluations = search.get("evaluations") or search["agents"] * (search["iterations"] + 1)
    return {f"{key}.optimizer": optimizer, f"{key}.evaluations": evaluations}


def _intervals(preset: str, recipe: RecipeData) -> Iterator[Change]:
    """Adaptive calibration would even the methods out, so they are compared without it."""
    yield Change("not-adaptive", {"adaptive": False})
    kernels = ("gaussian", "epanechnikov", "triangular")
    methods = {f"kde-{kernel}": {"intervals": "kde", "intervals.kernel": kernel} for kernel in kernels}
    methods |= {kind: {"intervals": kind} for kind in ("gaussian", "mixture", "conformal", "quantile")}
    for label, overrides in methods.items():
        yield Change(label, {"adaptive": False, **overrides}, beside="not-adaptive")


def _noise(preset: str, recipe: RecipeData) -> Iterator[Change]:
    for kind in MIXES:
        yield Change(f"{kind}-noise", role="noisy", noise=kind)


def _leakage(preset: str, recipe: RecipeData) -> Iterator[Change]:
    preprocesses = _uses(recipe, "denoiser") or _uses(recipe, "decomposition")
    unfit = None if preprocesses else "the model neither denoises nor decomposes the series"
    yield Change("whole-series", {"whole_series": True}, unfit=unfit)


@dataclass(frozen=True)
class Study:
    """A question, and what is run to answer it."""

    question: str
    changes: Callable[[str, RecipeData], Iterator[Change]] = _unchanged
    """The variants of a recipe, given the preset that it is based on."""
    beside: tuple[str, ...] = ()
    """Presets that are run as well."""
    horizons: tuple[str, ...] = ()
    """Horizons that replace the one asked for."""
    folds: int | None = None
    """Into how many forward folds the test period is cut."""


STUDIES = {
    "baselines": Study("How does a system compare with its rivals, persistence and auto?", _baselines, ("auto",)),
    "ablation": Study("What does each stage add?", _ablation),
    "decomposers": Study("Which decomposition forecasts best, if any?", _decomposers),
    "optimizers": Study("Which search wins at equal evaluations?", _optimizers),
    "intervals": Study("Which method gives the best intervals?", _intervals),
    "noise": Study("What does sensor noise in the inputs cost?", _noise),
    "horizons": Study("How do the errors change from 4 to 24 to 72 hours?", horizons=("4h", "24h", "72h")),
    "crossval": Study("Is the skill stable over five forward folds?", folds=5),
    "leakage": Study("How much apparent skill comes from preprocessing the whole series before the split?", _leakage),
}
