"""From the options of a backtest to the list of models that it fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from wind.core.errors import ConfigError, unknown
from wind.core.site import Site
from wind.core.times import format_duration, parse_duration
from wind.evaluate.request import NOISE_LEVELS, REFERENCES, Backtest, Role, Variant
from wind.evaluate.studies.catalogue import STUDIES, Study, Subject
from wind.recipes.presets import resolve

UNATTAINABLE = "unattainable"
_STUDIED = "the model under study"


@dataclass
class Lineup:
    """The variants to fit, and those that do not apply, each with the reason."""

    variants: list[Variant] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


def study_of(options: Backtest) -> Study:
    """The study that ``options`` name; a plain backtest is one that changes nothing."""
    if options.study is None:
        return Study("")
    if options.study not in STUDIES:
        raise unknown("study", options.study, STUDIES)
    return STUDIES[options.study]


def _preset_behind(name: str, recipes: Mapping[str, Mapping[str, Any]]) -> str:
    for _ in recipes:
        name = recipes.get(name, {}).get("base", name)
    return name


def _labelled(variant: Variant) -> Variant:
    """A variant that sees the future says so in its name, however it was asked for."""
    if not variant.recipe.sees_future:
        return variant
    name = f"{variant.name}{'-' if variant.beside else ':'}{UNATTAINABLE}"
    return replace(variant, name=name, role="unattainable")


def _add_model(lineup: Lineup, name: str, site: Site, options: Backtest, horizon: pd.Timedelta) -> None:
    # References stay as they are, unless there is no other model that the overrides could be meant for.
    keep_plain = name in REFERENCES and not set(options.models) <= set(REFERENCES)
    overrides = {} if keep_plain else options.overrides
    model = _labelled(Variant(name, resolve(name, options.budget, overrides, options.recipes), horizon))
    lineup.variants.append(model)
    changes = study_of(options).changes
    if keep_plain or changes is None:
        return
    # A variant's changes come after the user's, so that it can remove a stage whose settings they gave.
    recipes = {**options.recipes, _STUDIED: {"base": name, **overrides}}
    made: dict[str | None, Variant] = {None: model}
    subject = Subject(model.recipe, _preset_behind(name, options.recipes), site, options)
    for change in changes(subject):
        label = f"{name}:{change.label}"
        if change.unfit:
            lineup.left_out[label] = change.unfit
            continue
        try:
            recipe = resolve(_STUDIED, options.budget, change.overrides, recipes)
        except ConfigError as error:
            lineup.left_out[label] = str(error).removeprefix(f"Model '{_STUDIED}': ").rstrip(".")
            continue
        twins = [each for each in made.values() if each.recipe == recipe and each.noise == change.noise]
        if twins:
            lineup.left_out[label] = f"it is the same as {twins[0].name}"
            made[change.label] = twins[0]
            continue
        beside = made.get(change.beside, model).name
        variant = Variant(label, recipe, horizon, change.role, beside, change.noise, challenges=change.challenges)
        made[change.label] = _labelled(variant)
        lineup.variants.append(made[change.label])


def _add_reference(variants: list[Variant], name: Role, options: Backtest, horizon: pd.Timedelta) -> None:
    reference = Variant(name, resolve(name, options.budget), horizon, name)
    for index, variant in enumerate(variants):
        if variant.name == name and variant.recipe == reference.recipe:
            variants[index] = reference
            return
    taken = any(variant.name == name for variant in variants)
    variants.append(replace(reference, name=f"{name}:reference") if taken else reference)


def _at_horizons(lineup: Lineup, horizons: tuple[str, ...], site: Site) -> list[Variant]:
    variants = []
    for text in horizons:
        horizon = parse_duration(text)
        if horizon % site.step:
            lineup.left_out[f"@{text}"] = f"it is no multiple of the site's {format_duration(site.step)} step"
        else:
            variants += [replace(each, name=f"{each.name}@{text}", horizon=horizon) for each in lineup.variants]
    return variants


def _repeats(variant: Variant, count: int) -> list[Variant]:
    """A variant with each of ``count`` seeds. A reference has no seed."""
    if variant.is_reference:
        return [variant]
    further = [replace(variant, name=f"{variant.name}#{repeat + 1}", repeat=repeat) for repeat in range(1, count)]
    return [variant, *further]


def _misplaced_flag(flag: str, study: str) -> ConfigError:
    return ConfigError(f"{flag} belongs to the {study} study; drop it, or run: wind study {study}")


def line_up(site: Site, options: Backtest) -> Lineup:
    """The requested models, their study's variants, the references and the repeats of them."""
    study = study_of(options)
    lineup = Lineup()
    if options.noise_levels != NOISE_LEVELS and options.study != "noise":
        raise _misplaced_flag("--noise-level", "noise")
    if options.evaluations and options.study != "optimizers":
        raise _misplaced_flag("--evaluations", "optimizers")
    horizon = parse_duration(options.horizon, "horizon")
    for name in dict.fromkeys(options.models):
        _add_model(lineup, name, site, options, horizon)
    if study.changes and not any(variant.beside for variant in lineup.variants):
        reasons = "; ".join(dict.fromkeys(lineup.left_out.values()))
        raise ConfigError(
            f"The {options.study} study has nothing to compare for {', '.join(options.models)}: {reasons}. "
            "Choose another, such as --model ssa-tasma-vmd-scn."
        )
    for name in study.beside:
        if name not in options.models:
            recipe = resolve(name, options.budget)
            lineup.variants.append(Variant(name, recipe, horizon, "rival", lineup.variants[0].name))
    _add_reference(lineup.variants, "persistence", options, horizon)
    _add_reference(lineup.variants, "climatology", options, horizon)
    if study.horizons:
        lineup.variants = _at_horizons(lineup, study.horizons, site)
    lineup.variants = [repeat for variant in lineup.variants for repeat in _repeats(variant, options.repeats)]
    return lineup
