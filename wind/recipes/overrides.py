"""Changing a recipe's data by dotted keys, as ``--set`` and ``wind.toml`` do."""

import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any

from wind.core.errors import ConfigError
from wind.core.parts import BUDGETS, per_budget

Data = dict[str, Any]

_SEARCHED = ("denoiser", "decomposition", "learner")
_PARTS = (*_SEARCHED, "booster", "intervals")
_GA_VMD = {"optimizer": "ga", "fitness": "entropy", "agents": per_budget(4, 8, 10), "iterations": per_budget(2, 6, 15)}


def parse_assignment(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, where the value is TOML, JSON or a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise ConfigError(f"'{text}' is not KEY=VALUE; write it like --set learner.units=16.")
    for read in (lambda: tomllib.loads(f"value = {value}")["value"], lambda: json.loads(value)):
        try:
            return key, read()
        except ValueError:
            continue
    return key, {"true": True, "false": False}.get(value.lower(), value)


def _assignments(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Nested tables and dotted keys alike, as paths to single values. ``learner.kind`` is ``learner``."""
    for key, value in table.items():
        here = (*path, *str(key).split("."))
        if isinstance(value, Mapping) and value and set(value) != set(BUDGETS):
            yield from _assignments(value, here)
        else:
            removed = isinstance(value, str) and value.lower() == "none"
            yield (here[:-1] if here[-1] == "kind" and len(here) > 1 else here), None if removed else value


def _replace_part(data: Data, stage: str, kind: Any) -> None:
    """A search outlives a change of kind, but its ranges belonged to the old kind."""
    tuning = data.setdefault("tuning", {}) if stage in _SEARCHED else {}
    if (stage, kind) == ("decomposition", "ga-vmd"):
        kind, tuning[stage] = "vmd", dict(_GA_VMD)
    if kind is None:
        tuning.pop(stage, None)
    elif tuning.get(stage) and kind != (data.get(stage) or {}).get("kind"):
        tuning[stage].pop("space", None)
    data[stage] = None if kind is None else {"kind": kind}


def _assign_member(members: Data, path: tuple[str, ...], value: Any, lookup: Callable[[str], Data]) -> None:
    name, rest = path[0], path[1:]
    if rest and rest != ("base",):
        _assign(members.setdefault(name, {}), rest, value, lookup)
    elif value is None:
        members.pop(name, None)
    else:
        members[name] = lookup(value) | {"standalone": True}


def _assign(data: Data, path: tuple[str, ...], value: Any, lookup: Callable[[str], Data]) -> None:
    if len(path) == 1 and path[0] in _PARTS:
        return _replace_part(data, path[0], value)
    if path[:2] == ("blend", "members"):
        if not data.get("blend"):
            data["blend"], data["learner"] = {}, None
        members = data["blend"].setdefault("members", {})
        if len(path) > 2:
            return _assign_member(members, path[2:], value, lookup)
        names = value.split(",") if isinstance(value, str) else value
        if not isinstance(names, list):
            raise ConfigError("blend.members is a list of recipes; write it like blend.members=linear,auto.")
        kept = {name: members.get(str(name).strip()) for name in names}
        members.clear()
        for name, member in kept.items():
            members[str(name).strip()] = member or lookup(str(name).strip()) | {"standalone": True}
        return None
    if isinstance(value, str) and (path == ("blend", "optimizer") or (path[0] == "tuning" and len(path) == 2)):
        path = (*path, "optimizer")
    for key in path[:-1]:
        if not isinstance(data.get(key), dict):
            data[key] = {}
        data = data[key]
    data[path[-1]] = {} if value is None and path == ("tuning",) else value
    return None


def apply(data: Data, overrides: Mapping[str, Any], lookup: Callable[[str], Data]) -> Data:
    """A changed copy. Whole parts are replaced before their settings are; ``lookup`` finds a named member."""
    changed = deepcopy(data)
    for path, value in sorted(_assignments(overrides), key=lambda pair: len(pair[0]) - (pair[0][-1] == "base")):
        _assign(changed, path, deepcopy(value), lookup)
    return changed


def _overlay(base: Data, top: Data) -> Data:
    """Groups of settings merge; a part replaces."""
    merged = deepcopy(base) | top
    for key in ("cleaning", "features", "tuning"):
        if isinstance(base.get(key), dict) and isinstance(top.get(key), dict):
            merged[key] = deepcopy(base[key]) | top[key]
    return merged


def complete(data: Data) -> Data:
    """Fill in what follows from the rest: members take their blend's stages, and quantile intervals a quantile head."""
    data = {"intervals": {"kind": "conformal"}, "tuning": {}} | data
    data.pop("standalone", None)
    blend = data.get("blend")
    if isinstance(blend, dict) and isinstance(blend.get("members"), dict):
        handed_down = {key: value for key, value in data.items() if key not in ("blend", "learner", "intervals")}
        members = {
            name: complete(member if member.get("standalone") else _overlay(handed_down, member))
            for name, member in blend["members"].items()
        }
        data["blend"] = blend | {"members": members}
        if data.get("learner") and "kind" not in data["learner"]:
            raise ConfigError(
                f"A blend's learners are its members' ({', '.join(members)}); set blend.members.NAME.learner."
            )
    elif data.get("learner") and (data["intervals"] or {}).get("kind") == "quantile":
        data["learner"] = {"head": "quantile"} | data["learner"]
    return data
