"""The model store, and the record of which model serves each site and target."""

import hashlib
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wind.config import check_site_name
from wind.core.errors import ModelError
from wind.core.times import format_duration
from wind.lake.locks import lock
from wind.lake.store import Store, to_json

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster

MODELS = "models"
REGISTRIES = "ledgers"
COLUMNS = ("site", "target", "model", "version", "horizon", "trained_from", "trained_until", "champion", "pinned")
Files = dict[str, bytes]
DECISIONS_KEPT = 400
"""A good year of nights."""


class WeatherCoverage(BaseModel):
    """For how many days of a training period each source had weather."""

    start: datetime
    end: datetime
    days: dict[str, int]


class FullFit(BaseModel):
    """The last full fit, and the outcome of its searches."""

    key: str
    """A digest of what was searched for."""
    searched: datetime
    data_until: datetime
    tuned: dict[str, Any]
    weather: WeatherCoverage | None = None
    """Version 0.1 did not record it."""


class Version(BaseModel):
    """A stored model."""

    model: str
    horizon: str
    quantiles: tuple[float, ...]
    trained_from: datetime
    trained_until: datetime
    stored: datetime
    run: str
    files: dict[str, str]
    """The SHA-256 of each file."""
    inputs: list[str] | None = None
    """The weather sources, neighbours and donor sites that it was offered, if they were recorded."""
    full_fit: FullFit | None = None
    """If it was one. Training goes back to it when the models after it are removed."""


class Promotion(BaseModel):
    """A model's becoming champion."""

    version: str
    since: datetime
    """The first issue time that it serves."""
    previous: str | None
    """What a rollback restores."""


class Decision(BaseModel):
    """Whether a model became champion, and why."""

    time: datetime
    promoted: bool
    reason: str
    challenger: str | None = None
    champion: str | None = None
    """The champion before the decision."""
    challenger_pinball: float | None = None
    champion_pinball: float | None = None
    persistence_pinball: float | None = None
    rows: int = 0
    judged_from: datetime | None = None
    searched: bool = False
    updated: bool = False
    """Whether the challenger began from an earlier model, and was no full fit."""
    inputs: str | None = None
    """A digest of the data and settings, by which a rerun knows that it has nothing to do."""

    @property
    def verdict(self) -> str:
        """The decision in a word."""
        return "promoted" if self.promoted else "kept"


class ModelRegistry(BaseModel):
    """The history of the models of one site and target, oldest first."""

    model_config = ConfigDict(serialize_by_alias=True)

    versions: dict[str, Version] = {}
    promotions: list[Promotion] = Field([], alias="reigns")
    pinned: bool = False
    tuning: FullFit | None = None
    decisions: list[Decision] = []

    def champions(self, as_of: datetime | None = None) -> list[str]:
        """The champion at ``as_of``, then the ones before it that are still stored."""
        promotions = [promotion for promotion in self.promotions if as_of is None or promotion.since <= as_of]
        predecessors = {promotion.version: promotion.previous for promotion in promotions}
        champions: list[str] = []
        version = promotions[-1].version if promotions else None
        while version is not None and version in predecessors and version not in champions:
            champions.append(version)
            version = predecessors[version]
        return champions

    def champion(self, as_of: datetime | None = None) -> str | None:
        """The version that serves at ``as_of``."""
        return next(iter(self.champions(as_of)), None)

    def promote(self, version: str, since: datetime) -> None:
        """Make a version champion from ``since`` on. Champions of later times keep their places."""
        previous = self.champion(since)
        if previous == version:
            return
        earlier = [index for index, promotion in enumerate(self.promotions) if promotion.since <= since]
        position = earlier[-1] + 1 if earlier else 0
        self.promotions.insert(position, Promotion(version=version, since=since, previous=previous))

    def restore(self, version: str, since: datetime) -> None:
        """Make a version the latest champion. A former one keeps its predecessor, so that rollbacks go further back."""
        if version == self.champion():
            return
        own = [promotion for promotion in self.promotions if promotion.version == version]
        previous = own[-1].previous if own else self.champion()
        self.promotions.append(Promotion(version=version, since=since, previous=previous))

    def forget(self, version: str) -> None:
        """Drop a version. Whichever champion it had replaced takes its place in the line."""
        self.versions.pop(version, None)
        previous = next((each.previous for each in reversed(self.promotions) if each.version == version), None)
        self.promotions = [each for each in self.promotions if each.version != version]
        for promotion in self.promotions:
            if promotion.previous == version:
                promotion.previous = previous


class Models:
    """Files under ``models/SITE/TARGET/VERSION/``, and a registry that names them once they are whole."""

    def __init__(self, store: Store) -> None:
        self.store = store

    @staticmethod
    def registry_path(site: str, target: str) -> str:
        return f"{REGISTRIES}/{check_site_name(site)}/{target}.json"

    def targets(self, site: str) -> list[str]:
        """The targets for which a site has a model."""
        targets = (name.removesuffix(".json") for name in self.store.names(f"{REGISTRIES}/{check_site_name(site)}"))
        return [target for target in targets if self.registry(site, target).versions]

    def registry(self, site: str, target: str) -> ModelRegistry:
        """The registry as it stands."""
        path = self.registry_path(site, target)
        try:
            return ModelRegistry.model_validate(self.store.read_json(path) or {})
        except ValidationError:
            raise self.store.damaged(path) from None

    @contextmanager
    def editing(self, site: str, target: str) -> Iterator[ModelRegistry]:
        """The registry, locked; changes are stored when the block ends without an error."""
        with lock(self.store, f"{REGISTRIES}-{check_site_name(site)}"):
            registry = self.registry(site, target)
            before = to_json(registry.model_dump())
            yield registry
            if (after := to_json(registry.model_dump())) != before:
                self.store.write({self.registry_path(site, target): after})

    def add(
        self,
        registry: ModelRegistry,
        site: str,
        model: "Forecaster",
        run: str,
        files: Files | None = None,
        inputs: list[str] | None = None,
    ) -> None:
        """Store a model's files, or the ``files`` that it was read from, and enter it in a registry being edited."""
        files = files or model.to_files()
        folder = f"{MODELS}/{site}/{model.target}/{model.version}"
        self.store.write({f"{folder}/{name}": content for name, content in files.items()})
        registry.versions[model.version] = Version(
            model=model.name,
            horizon=format_duration(model.horizon),
            quantiles=tuple(model.quantiles),
            trained_from=model.trained_from,
            trained_until=model.trained_until,
            stored=datetime.now(UTC),
            run=run,
            files={name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
            inputs=inputs,
        )

    def files(self, site: str, target: str, version: str) -> dict[str, bytes]:
        """A stored model's files; ``ModelError`` if one is missing or damaged."""
        folder = f"{MODELS}/{site}/{target}/{version}"
        files = {}
        entry = self.registry(site, target).versions.get(version)
        if entry is None:
            raise ModelError(f"Site '{site}' has no {target} model {version}; wind models lists the stored ones.")
        for name, digest in entry.files.items():
            content = self.store.read(f"{folder}/{name}")
            if content is None or hashlib.sha256(content).hexdigest() != digest:
                raise ModelError(
                    f"The model file {self.store.url}/{folder}/{name} is corrupt or missing; "
                    f"train again, or go back to the previous champion with: wind rollback --site {shlex.quote(site)}"
                )
            files[name] = content
        return files

    def load(self, site: str, target: str, version: str) -> "Forecaster":
        """A stored model."""
        from wind.engine.forecaster import Forecaster

        return Forecaster.from_files(self.files(site, target, version))

    def table(self, site: str | None = None) -> pd.DataFrame:
        """A row per stored model."""
        rows = []
        for name in [site] if site else self.store.names(REGISTRIES):
            for target in self.targets(name):
                registry = self.registry(name, target)
                for version, entry in registry.versions.items():
                    serves = version == registry.champion()
                    place = {"site": name, "target": target, "version": version}
                    rows.append({**dict(entry), **place, "champion": serves, "pinned": serves and registry.pinned})
        return pd.DataFrame(rows, columns=list(COLUMNS))

    def prune(self, site: str, target: str, keep: int) -> int:
        """Remove all but the newest ``keep`` models, the champion and the one before it. Returns how many."""
        with self.editing(site, target) as registry:
            kept = {*sorted(registry.versions, key=lambda name: registry.versions[name].stored)[-keep:]}
            kept |= {*registry.champions()[:2]}
            registry.versions = {name: entry for name, entry in registry.versions.items() if name in kept}
            registry.promotions = [promotion for promotion in registry.promotions if promotion.version in kept]
            registry.decisions = registry.decisions[-DECISIONS_KEPT:]
        # Files go only after the registry that named them has been replaced.
        with self.editing(site, target) as registry:
            unnamed = set(self.store.names(f"{MODELS}/{site}/{target}")) - set(registry.versions)
            for version in unnamed:
                self.store.remove(f"{MODELS}/{site}/{target}/{version}")
        return len(unnamed)
