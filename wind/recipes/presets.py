"""The named recipes, and the way from a name and overrides to a checked ``Recipe``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wind.core.errors import ConfigError, unknown
from wind.core.parts import BUDGETS, Budget
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.recipes import auto
from wind.recipes.overrides import RecipeData, apply, complete
from wind.recipes.recipe import STAGES, Recipe
from wind.recipes.systems import SYSTEMS

CustomRecipes = Mapping[str, Mapping[str, Any]]
"""The config's recipes by name. Each holds overrides, and may name the recipe that they change as ``base``."""

_STARTING_POINT_KEYS = ("base", "as_printed", "departures")
"""These choose the recipe that the other overrides change. They are no settings, so no model stores them."""


@dataclass(frozen=True)
class Preset:
    summary: str
    data: RecipeData


PRESETS: dict[str, Preset] = {
    "auto": Preset(
        "The default: quantile networks and trees on history, weather and neighbours, blended by lead", auto.AUTO
    ),
    "chronos": Preset(
        "The pretrained Chronos-2 on hourly means and forecast wind; it needs no training (extra: pretrained)",
        auto.CHRONOS,
    ),
    "auto-chronos": Preset(
        "auto with Chronos-2 as one more member, for sites with weather or a short history (extra: pretrained)",
        auto.AUTO_CHRONOS,
    ),
    "persistence": Preset(
        "The latest value, with the quantiles of past changes",
        {"learner": {"kind": "persistence"}, "intervals": {"kind": "empirical"}, "adaptive": False},
    ),
    "climatology": Preset(
        "The mean and the quantiles of all past values",
        {
            "features": {"history": False},
            "learner": {"kind": "climatology"},
            "intervals": {"kind": "empirical"},
            "adaptive": False,
        },
    ),
    "linear": Preset("Ridge regression on recent lags, with conformal intervals", {"learner": {"kind": "ridge"}}),
    **{name: Preset(system.summary, system.preset) for name, system in SYSTEMS.items()},
}


@dataclass(frozen=True)
class _Lineage:
    """How a named recipe is built."""

    preset: str | None
    """Where it starts; None for a custom recipe without a base."""
    layers: list[Mapping[str, Any]]
    """The overrides that are applied to that, in order."""
    names: tuple[str, ...]
    """The custom recipes on the way. None of them may be a member of the result."""


def _lineage(name: str, custom: CustomRecipes, visited: tuple[str, ...]) -> _Lineage:
    if name in visited:
        raise ConfigError(f"The recipe '{name}' is built from itself ({' > '.join((*visited, name))}); rename one.")
    if name not in custom:
        if name not in PRESETS:
            raise unknown("model", name, [*PRESETS, *custom])
        return _Lineage(name, [], visited)
    overrides = custom[name]
    if "base" not in overrides:
        return _Lineage(None, [overrides], (*visited, name))
    base = _lineage(str(overrides["base"]), custom, (*visited, name))
    return _Lineage(base.preset, [*base.layers, overrides], base.names)


def kept_departures(layers: list[Mapping[str, Any]]) -> list[str] | None:
    """The departures from the paper that the last layer to speak of them keeps; None for all."""
    for layer in reversed(layers):
        as_printed = layer.get("as_printed")
        if as_printed is not None and not isinstance(as_printed, bool):
            raise ConfigError(f"Bad value {as_printed!r} for 'as_printed'; set it to true or false.")
        if "departures" in layer:
            names = layer["departures"]
            if not isinstance(names, list | tuple):
                names = str(names).split(",")
            return [str(name).strip() for name in names if name != "none"]
        if as_printed is not None:
            return [] if as_printed else None
    return None


def _starting_point(preset: str | None, kept: list[str] | None) -> RecipeData:
    if kept is None:
        return {} if preset is None else PRESETS[preset].data
    if preset not in SYSTEMS:
        raise ConfigError(
            f"Only a published system has a printed form; drop as_printed and departures, or choose one of: "
            f"{', '.join(SYSTEMS)}."
        )
    system = SYSTEMS[preset]
    for name in kept:
        if name not in system.departure_names:
            raise unknown("departure", name, system.departure_names)
    return system.with_departures(kept)


def _build(lineage: _Lineage, overrides: Mapping[str, Any], custom: CustomRecipes) -> RecipeData:
    def find_member(name: str) -> RecipeData:
        return _build(_lineage(name, custom, lineage.names), {}, custom)

    def find_member_of_overrides(name: str) -> RecipeData:
        """A member that overrides add may be the recipe itself, as it is without them."""
        return _build(_lineage(name, custom, ()), {}, custom)

    data = _starting_point(lineage.preset, kept_departures([*lineage.layers, overrides]))
    for layer in lineage.layers:
        data = apply(data, _settings(layer), find_member)
    return apply(data, _settings(overrides), find_member_of_overrides)


def _settings(overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in overrides.items() if key not in _STARTING_POINT_KEYS}


def resolve(
    name: str,
    budget: Budget = "standard",
    overrides: Mapping[str, Any] | None = None,
    custom: CustomRecipes | None = None,
) -> Recipe:
    """A preset, or one of the ``custom`` recipes, with ``overrides`` applied; refused if it cannot work."""
    if budget not in BUDGETS:
        raise unknown("budget", budget, BUDGETS)
    overrides = overrides or {}
    custom = custom or {}
    lineage = _lineage(name, custom, ())
    try:
        if "base" in overrides:
            raise ConfigError("Only a recipe in the config has a base; choose the model with --model.")
        return Recipe.parse(complete(_build(lineage, overrides, custom)), budget)
    except ConfigError as error:
        raise ConfigError(f"Model '{name}': {error}") from None


def catalogue() -> dict[str, dict[str, str]]:
    """Every kind of part with a line about it, by the recipe key that takes it."""
    registries = {**STAGES, "tuning.STAGE.optimizer": OPTIMIZERS, "blend.optimizer": PARETO_OPTIMIZERS}
    parts = {}
    for key, registry in registries.items():
        parts[key] = {kind: entry.summary for kind, entry in registry.entries.items()}
    parts["decomposition"]["ga-vmd"] = "VMD with its mode count and penalty tuned by a genetic algorithm"
    return parts
