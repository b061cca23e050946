"""Changing a recipe's data by dotted keys, as ``--set`` and ``wind.toml`` do."""

import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from wind.core.errors import ConfigError
from wind.core.parts import BUDGETS, per_budget

RecipeData = dict[str, Any]
"""A recipe before it is checked, as nested tables."""
KeyPath = tuple[str, ...]
"""A dotted key, split at its dots."""
RecipeLookup = Callable[[str], RecipeData]
"""Finds the recipe that a blend's member is named after."""

_TUNABLE_STAGES = ("denoiser", "decomposition", "learner")
_STAGES = (*_TUNABLE_STAGES, "booster", "intervals")
_MERGED_GROUPS = ("cleaning", "features", "tuning")
"""A member's settings in these groups add to its blend's. Any other key of the member replaces the blend's."""
_GA_VMD_SEARCH = {
    "optimizer": "ga",
    "fitness": "entropy",
    "agents": per_budget(4, 8, 10),
    "iterations": per_budget(2, 6, 15),
}


@dataclass(frozen=True)
class _Assignment:
    path: KeyPath
    value: Any
    """None removes what the path names."""

    @property
    def depth(self) -> int:
        """Shallow assignments go first. A member's ``base`` replaces the whole member, so it counts as that."""
        if self.path[-1] == "base":
            return len(self.path) - 1
        return len(self.path)


def parse_assignment(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, where the value is TOML, JSON or a bare word."""
    key, _, value = text.partition("=")
    key = key.strip()
    value = value.strip()
    if not key or not value:
        raise ConfigError(f"'{text}' is not KEY=VALUE; write it like --set learner.units=16.")
    with suppress(ValueError):
        return key, tomllib.loads(f"value = {value}")["value"]
    with suppress(ValueError):
        return key, json.loads(value)
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    return key, value


def _assignments(table: Mapping[str, Any], parent: KeyPath = ()) -> Iterator[_Assignment]:
    """Nested tables and dotted keys alike, as paths to single values."""
    for key, value in table.items():
        path = (*parent, *str(key).split("."))
        is_table = isinstance(value, Mapping) and len(value) > 0 and set(value) != set(BUDGETS)
        if is_table:
            yield from _assignments(value, path)
            continue
        if len(path) > 1 and path[-1] == "kind":
            path = path[:-1]  # learner.kind means the same as learner.
        if isinstance(value, str) and value.lower() == "none":
            value = None
        yield _Assignment(path, deepcopy(value))


def _replace_stage(data: RecipeData, stage: str, kind: Any) -> None:
    """Give a stage another kind, with that kind's default settings, or remove the stage."""
    searches = data.setdefault("tuning", {}) if stage in _TUNABLE_STAGES else {}
    if kind is None:
        searches.pop(stage, None)
        data[stage] = None
        return
    if stage == "decomposition" and kind == "ga-vmd":
        kind = "vmd"
        searches[stage] = dict(_GA_VMD_SEARCH)
    old_kind = (data.get(stage) or {}).get("kind")
    if searches.get(stage) and kind != old_kind:
        searches[stage].pop("space", None)  # The search stays, but its ranges belonged to the old kind.
    data[stage] = {"kind": kind}


def _named_member(name: Any, lookup: RecipeLookup | None) -> RecipeData:
    """A recipe as a member of a blend. It keeps its own stages, and takes none from the blend."""
    if lookup is None:
        raise ValueError(f"the member '{name}' cannot be found without a lookup")
    return lookup(str(name)) | {"standalone": True}


def _choose_members(members: RecipeData, names: Any, lookup: RecipeLookup | None) -> RecipeData:
    """The members with these names: those that the blend has already, and recipes for the rest."""
    if isinstance(names, str):
        names = names.split(",")
    if not isinstance(names, list):
        raise ConfigError("blend.members is a list of recipes; write it like blend.members=linear,auto.")
    names = [str(name).strip() for name in names]
    return {name: members.get(name) or _named_member(name, lookup) for name in names}


def _assign_in_members(data: RecipeData, path: KeyPath, value: Any, lookup: RecipeLookup | None) -> None:
    """``path`` is what follows ``blend.members``."""
    if not data.get("blend"):
        data["blend"] = {}
        data["learner"] = None
    members = data["blend"].setdefault("members", {})
    if not path:
        data["blend"]["members"] = _choose_members(members, value, lookup)
        return
    name = path[0]
    setting = path[1:]
    if setting and setting != ("base",):
        _assign(members.setdefault(name, {}), setting, value, lookup)
    elif value is None:
        members.pop(name, None)
    else:
        members[name] = _named_member(value, lookup)


def _set_value(data: RecipeData, path: KeyPath, value: Any) -> None:
    for key in path[:-1]:
        if not isinstance(data.get(key), dict):
            data[key] = {}
        data = data[key]
    data[path[-1]] = value


def _assign(data: RecipeData, path: KeyPath, value: Any, lookup: RecipeLookup | None) -> None:
    names_a_search = path == ("blend", "optimizer") or (len(path) == 2 and path[0] == "tuning")
    if len(path) == 1 and path[0] in _STAGES:
        _replace_stage(data, path[0], value)
    elif path[:2] == ("blend", "members"):
        _assign_in_members(data, path[2:], value, lookup)
    elif names_a_search and isinstance(value, str):
        _set_value(data, (*path, "optimizer"), value)
    elif path == ("tuning",) and value is None:
        data["tuning"] = {}
    else:
        _set_value(data, path, value)


def apply(data: RecipeData, overrides: Mapping[str, Any], lookup: RecipeLookup | None = None) -> RecipeData:
    """A changed copy. Whole stages are replaced before their settings are changed."""
    changed = deepcopy(data)
    for assignment in sorted(_assignments(overrides), key=lambda assignment: assignment.depth):
        _assign(changed, assignment.path, assignment.value, lookup)
    return changed


def _inherit(blend: RecipeData, member: RecipeData) -> RecipeData:
    """A member with the stages and settings that it takes from its blend."""
    if member.get("standalone"):
        return member
    inherited = {key: value for key, value in blend.items() if key not in ("blend", "learner", "intervals")}
    merged = deepcopy(inherited) | member
    for group in _MERGED_GROUPS:
        if isinstance(inherited.get(group), dict) and isinstance(member.get(group), dict):
            merged[group] = deepcopy(inherited[group]) | member[group]
    return merged


def complete(data: RecipeData) -> RecipeData:
    """Fill in what follows from the rest: members take their blend's stages, and quantile intervals a quantile head."""
    defaults: RecipeData = {"intervals": {"kind": "conformal"}, "tuning": {}, "adaptive_dependence": True}
    data = defaults | data
    data.pop("standalone", None)
    blend = data.get("blend")
    learner = data.get("learner")
    interval_method = (data["intervals"] or {}).get("kind")
    if isinstance(blend, dict) and isinstance(blend.get("members"), dict):
        members = {name: complete(_inherit(data, member)) for name, member in blend["members"].items()}
        data["blend"] = blend | {"members": members}
        if learner and "kind" not in learner:
            raise ConfigError(
                f"A blend's learners are its members' ({', '.join(members)}); set blend.members.NAME.learner."
            )
    elif learner and interval_method == "quantile":
        data["learner"] = {"head": "quantile"} | learner
    return data
