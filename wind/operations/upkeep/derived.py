"""Planning to end what was derived from removed rows: models, scores, cleaned data and caches."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.schema import TARGET_COLUMNS
from wind.core.times import parse_duration
from wind.lake import Lake
from wind.lake.edits import LakeEdit
from wind.lake.models import MODELS, REGISTRIES, ModelRegistry, Version
from wind.lake.removed import RowSelection
from wind.lake.site_files import files_in
from wind.lake.store import Damaged, to_json
from wind.operations.models.inputs import donor_input, neighbour_input, weather_input
from wind.operations.monitor.health import STATUS, read_health
from wind.operations.monitor.scoring import REFERENCE
from wind.operations.publish.checkpoints import checkpoint_key
from wind.operations.upkeep.removed_rows import RemovedRows, take_out


class RetiredModels(NamedTuple):
    """The models that one site and target loses."""

    site: str
    target: str
    versions: list[str]
    former_champion: str | None
    champion: str | None


def dependent_sites(lake: Lake, config: Config, site: str) -> list[str]:
    """The other sites that have this one as a neighbour or a donor, in the config or in a stored model."""
    found = {name for name, settings in config.sites.items() if site in (*settings.neighbours, *settings.like)}
    as_input = {neighbour_input(site), donor_input(site)}
    for name in lake.store.names(REGISTRIES):
        with suppress(Damaged):  # An unrelated site's damage must not stand in the way.
            for target in lake.models.targets(name):
                versions = lake.models.registry(name, target).versions.values()
                if any(as_input.intersection(version.inputs or ()) for version in versions):
                    found.add(name)
    return sorted(found - {site})


def checkpoint_paths(lake: Lake, site: str) -> list[str]:
    """Where the cache keeps the calibration of a site's models."""
    return [lake.cache.state_path(checkpoint_key(site, target)) for target in TARGET_COLUMNS]


@dataclass
class DerivedData:
    """Adds the end of all that rests on ``removed`` to ``edit``."""

    lake: Lake
    config: Config
    site: str
    removed: Sequence[RemovedRows]
    edit: LakeEdit
    kept_in: str
    """The folder that takes the models, each under its former path."""

    def _settings(self, name: str) -> SiteConfig:
        return self.config.sites.get(name) or SiteConfig()

    def _was_offered(self, owner: str, version: Version, rows: RemovedRows) -> bool:
        """Whether the feed of these rows was an input of a model of the site ``owner``."""
        settings = self._settings(owner)
        if self.site in settings.like or donor_input(self.site) in (version.inputs or ()):
            return True
        if version.inputs is None:
            return owner == self.site or self.site in settings.neighbours
        if rows.kind == "weather":
            return weather_input(rows.source, self.site) in version.inputs
        return owner == self.site or neighbour_input(self.site) in version.inputs

    def _may_have_learnt(self, owner: str, version: Version, rows: RemovedRows) -> bool:
        """A model whose training period begins after the rows counts too: it may have begun from one that had them."""
        reach = pd.Timestamp(version.trained_until)
        if rows.kind == "weather" and "issue_time" not in rows.table:
            reach += parse_duration(version.horizon)
        return rows.first <= reach and self._was_offered(owner, version, rows)

    def retire_models(self, owner: str) -> list[RetiredModels]:
        """Set aside the models of a site that may have learnt from the rows."""
        retired = []
        for target in self.lake.models.targets(owner):
            registry = self.lake.models.registry(owner, target)
            versions = [
                name
                for name, version in registry.versions.items()
                if any(self._may_have_learnt(owner, version, rows) for rows in self.removed)
            ]
            if not versions:
                continue
            former_champion = registry.champion()
            _forget(registry, versions)
            path = self.lake.models.registry_path(owner, target)
            if registry.versions:
                self.edit.writes[path] = to_json(registry.model_dump())
            else:
                self.edit.moves[path] = f"{self.kept_in}/{path}"
            for name in versions:
                folder = f"{MODELS}/{owner}/{target}/{name}"
                for entry in self.lake.store.entries(folder):
                    self.edit.moves[entry.path] = f"{self.kept_in}/{entry.path}"
                self.edit.deletions.append(folder)
            retired.append(RetiredModels(owner, target, versions, former_champion, registry.champion()))
        return retired

    def drop_scores(self) -> int:
        """Drop the scores that were measured against the rows, or whose persistence learnt from them; count them."""
        judged_by = [rows for rows in self.removed if rows.kind != "weather"]
        if not judged_by:
            return 0
        horizons = [self._settings(self.site).horizon, *self.lake.models.table(self.site)["horizon"]]
        start = min(rows.first for rows in judged_by) - max(map(parse_duration, horizons))
        end = max(rows.last for rows in judged_by) + REFERENCE
        period = RowSelection(kind="measurements", start=start, end=end)
        table = self.lake.scores
        split = take_out(self.edit, table, files_in(table, self.site), lambda rows: period.of_times(rows["issue_time"]))
        if len(split.going):
            self._drop_accuracy()
        return len(split.going)

    def _drop_accuracy(self) -> None:
        health = read_health(self.lake, self.site)
        if health.accuracy is not None:
            health.accuracy = None
            health.alerts = [alert for alert in health.alerts if alert.kind not in ("drift", "coverage")]
            self.edit.writes[f"{STATUS}/{self.site}.json"] = health.model_dump_json(indent=1).encode()

    def drop_cleaned(self) -> None:
        """Drop all of the site's cleaned table, since a flag may rest on rows of any time."""
        self.edit.deletions += files_in(self.lake.cleaned, self.site)

    def drop_cache(self, dependents: Sequence[str]) -> None:
        """Empty the cache, whose entries do not tell their site. The checkpoints of unaffected sites stay."""
        unaffected = set(self.lake.sites()) - {self.site, *dependents}
        staying = {path for name in unaffected for path in checkpoint_paths(self.lake, name)}
        self.edit.deletions += [place for place in self.lake.cache.places() if place not in staying]


def _forget(registry: ModelRegistry, versions: Sequence[str]) -> None:
    """Drop the versions, and all that would let the next night begin from them or pass over its training."""
    if registry.champion() in versions:
        registry.pinned = False
    for name in versions:
        registry.forget(name)
    full_fits = [version.full_fit for version in registry.versions.values() if version.full_fit]
    registry.tuning = max(full_fits, key=lambda full_fit: full_fit.searched, default=None)
    registry.decisions = [decision for decision in registry.decisions if decision.challenger not in versions]
    for decision in registry.decisions:
        decision.inputs = None
