"""``wind rename``: giving a site or a portfolio another name, with all that the lake holds of it."""

import re
import shlex

import pyarrow as pa

from wind.config import Config, check_site_name
from wind.core.errors import ConfigError
from wind.lake import Lake
from wind.lake.dataset import Dataset, conform
from wind.lake.edits import LakeEdit, last_title
from wind.lake.removed import REMOVED, RemovalLog
from wind.lake.site_files import SiteFiles, editing_sites
from wind.lake.store import to_json
from wind.operations.models.inputs import renamed_input
from wind.operations.upkeep.derived import checkpoint_paths, dependent_sites
from wind.operations.upkeep.removal import absent_site


def _check_names(lake: Lake, config: Config, old: str, new: str) -> None:
    if old == new:
        raise ConfigError(f"The old and the new name are both '{old}'; give another new name.")
    if not SiteFiles(lake, old).paths:
        raise absent_site(lake, config, old)
    if old.casefold() == new.casefold():
        raise ConfigError(
            f"'{old}' and '{new}' differ only in case, which some disks ignore; rename it to a third name first."
        )
    if SiteFiles(lake, new).paths:
        raise ConfigError(
            f"The lake already has a site '{new}', and sites are not merged; choose another name, or first run: "
            f"wind remove --site {shlex.quote(new)} --everything"
        )
    for other in lake.sites():
        if other.casefold() == new.casefold():
            raise ConfigError(f"The sites '{new}' and '{other}' would differ only in case; choose another name.")
    if new in config.portfolios and old in lake.sites():
        raise ConfigError(f"'{new}' is a portfolio in the config; choose another name.")


def _with_name(path: str, position: int, old: str, new: str) -> str:
    """``path`` with the new name in place of the old one, with which its part at ``position`` begins."""
    parts = path.split("/")
    parts[position] = new + parts[position].removeprefix(old)
    return "/".join(parts)


def _relabelled(table: Dataset, path: str, name: str) -> bytes:
    """A file's content with another name in its column ``site``."""
    rows = table.load(path)
    schema = table.schema_of(path)
    if rows is None or schema is None:
        raise table.store.damaged(path)
    position = rows.column_names.index("site")
    return conform(rows.set_column(position, "site", pa.repeat(name, len(rows))), schema)


def _rename_inputs(lake: Lake, edit: LakeEdit, owner: str, old: str, new: str) -> None:
    """Models list their inputs by name, and a night replaces a champion whose neighbour seems to be gone."""
    for target in lake.models.targets(owner):
        registry = lake.models.registry(owner, target)
        for version in registry.versions.values():
            if version.inputs is not None:
                version.inputs = [renamed_input(each, old, new) for each in version.inputs]
        for full_fit in [registry.tuning, *(version.full_fit for version in registry.versions.values())]:
            if full_fit and full_fit.weather:
                days = full_fit.weather.days
                full_fit.weather.days = {renamed_input(each, old, new): count for each, count in days.items()}
        edit.moves.pop(lake.models.registry_path(owner, target), None)
        path = lake.models.registry_path(new if owner == old else owner, target)
        edit.writes[path] = to_json(registry.model_dump())


def _title(old: str, new: str) -> str:
    return f"rename {old}: {new}"


def _plan(lake: Lake, config: Config, old: str, new: str) -> LakeEdit:
    edit = LakeEdit(_title(old, new))
    files = SiteFiles(lake, old)
    for path, table in files.tables.items():
        edit.writes[_with_name(path, 2, old, new)] = _relabelled(table, path, new)
    for path in files.records:
        edit.moves[path] = _with_name(path, -1, old, new)
    removed = [entry.path for entry in lake.store.entries(f"{REMOVED}/{old}")]
    for path in [*files.models, *removed]:
        edit.moves[path] = _with_name(path, 1, old, new)
    for owner in (old, *dependent_sites(lake, config, old)):
        _rename_inputs(lake, edit, owner, old, new)
    edit.deletions += [*files.tables, *files.folders, f"{REMOVED}/{old}", *checkpoint_paths(lake, old)]
    if RemovalLog.path(old) not in removed:
        # What was removed from an earlier site of that name says nothing about this one's files.
        edit.deletions.append(RemovalLog.path(new))
    return edit


def rename(lake: Lake, config: Config, old: str, new: str) -> None:
    """Move all that the lake holds under ``old`` to ``new``. Repeating the command changes nothing."""
    check_site_name(old)
    check_site_name(new)
    if last_title(lake.store) == _title(old, new) and not SiteFiles(lake, old).paths:
        return
    _check_names(lake, config, old, new)
    with editing_sites(lake, [old, new, *dependent_sites(lake, config, old)]):
        _check_names(lake, config, old, new)
        _plan(lake, config, old, new).commit(lake.store)


def _key(name: str) -> str:
    """A name as TOML writes it in a table's heading."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else f'"{name}"'


def config_mentions(config: Config, name: str) -> list[str]:
    """The places in the config that name a site or a portfolio."""
    places = []
    if name in config.sites:
        places.append(f"the heading [sites.{_key(name)}], and those of the tables under it")
    if name in config.portfolios:
        places.append(f"the heading [portfolios.{_key(name)}], and those of the tables under it")
    for other, settings in config.sites.items():
        if name in settings.neighbours:
            places.append(f"neighbours in [sites.{_key(other)}]")
        if name in settings.like:
            places.append(f"like in [sites.{_key(other)}]")
    for other, portfolio in config.portfolios.items():
        if name in portfolio.sites:
            places.append(f"sites in [portfolios.{_key(other)}]")
    for other, schedule in config.schedules.items():
        if schedule.site == name and not schedule.revises:
            places.append(f"site in [schedules.{_key(other)}]")
    return places
