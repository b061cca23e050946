"""The ablation study: a model without each of its stages."""

from collections.abc import Iterator
from typing import Any

from wind.evaluate.studies.change import Change, Subject


def _stages(subject: Subject) -> dict[str, dict[str, Any]]:
    """The stages that the model has, each with the override that removes it."""
    recipe = subject.recipe
    stages: dict[str, dict[str, Any]] = {}
    if recipe.cleaning.mask:
        stages["cleaning"] = {"cleaning.mask": False}
    if recipe.denoiser:
        stages["denoising"] = {"denoiser": "none"}
    if recipe.features.phase_space:
        stages["phase-space"] = {"features.phase_space": False}
    if recipe.decomposition:
        stages["decomposition"] = {"decomposition": "none"}
    for feature in ("granules", "selection", "context", "weather"):
        if getattr(recipe.features, feature):
            stages[feature] = {f"features.{feature}": False}
    if subject.searches:
        stages["tuning"] = {"tuning": "none"}
    if recipe.booster:
        stages["adaboost"] = {"booster": "none"}
    return stages


def _without_details(subject: Subject) -> Iterator[Change]:
    """Parts of a stage, and this project's additions to the papers. ``no-stages`` keeps them."""
    recipe = subject.recipe
    has_weather = recipe.features.weather and subject.site.weather is not None
    if getattr(recipe.learner, "blocks", 1) > 1:
        yield Change("no-dilation", {"learner.blocks": 1})
    if has_weather and getattr(recipe.learner, "weather", None) == "sequence":
        yield Change("no-weather-sequence", {"learner.weather": "head"})
    if recipe.joint and recipe.decomposition:
        yield Change("no-joint-refit", {"joint": False})
    if recipe.intervals.by_level:
        yield Change("no-level-conditioning", {"intervals.by_level": False})


def without_each_stage(subject: Subject) -> Iterator[Change]:
    """The model without each stage, without all of them, and without each member of its blend."""
    removable = []
    without_all: dict[str, Any] = {}
    for stage, overrides in _stages(subject).items():
        if stage == "weather" and subject.site.weather is None:
            yield Change("no-weather", unfit="the site has no forecast weather")
            continue
        removable.append(stage)
        without_all |= overrides
        yield Change(f"no-{stage}", overrides)
    if len(removable) > 1:
        yield Change("no-stages", without_all)
    yield from _without_details(subject)

    blend = subject.recipe.blend
    if blend and len(blend.members) > 1:
        for name in blend.members:
            yield Change(f"no-{name}", {f"blend.members.{name}": "none"})
    elif not removable:
        yield Change("no-stages", unfit="the model has no stage to remove")
