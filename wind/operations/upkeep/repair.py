"""Mending a lake: damaged files are set aside, never deleted, and what can be derived is made anew."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

import pandas as pd
import pyarrow as pa

from wind.config import Config
from wind.core.errors import InputError, ModelError, WindError
from wind.core.schema import MEASUREMENTS, TARGET_COLUMNS
from wind.lake import Lake
from wind.lake.dataset import Dataset
from wind.lake.locks import lock
from wind.lake.records import Feed, FeedKind
from wind.lake.store import FORMAT_FILE, Damaged, Store, to_json
from wind.lake.verify import LakeDefect
from wind.operations.ingest.prices import ingest_market
from wind.operations.ingest.sources import clean_site, ingest_sources
from wind.operations.monitor.scoring import score_period
from wind.readers.paths import expand

SET_ASIDE = "_damaged"
MADE_AGAIN = ("cache", "components", "status", "fetched")
"""Folders whose files the runs replace by themselves."""
CHANGED = ""
"""A signature that has a source read again. It is not read as a new one, which would undo later corrections."""
LOST = "Nothing else holds its content; restore it from a backup if you need it."


def set_aside(store: Store, path: str) -> str:
    """Move a file or a folder to where no reader looks, and say where."""
    place = f"{SET_ASIDE}/{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
    files = [entry.path for entry in store.entries(path)] or [path]
    for file in files:
        if store.read(file) is not None:
            store.move(file, f"{place}/{file}.damaged")
    store.remove(path)
    return f"It is now under {place}."


def _folder(path: str) -> str:
    return path.partition("/")[0]


def _site(path: str) -> str:
    """Of a path that ends in ``SITE.json``, ``SITE.parquet`` or ``SITE@SOURCE@MONTH.parquet``."""
    return path.rpartition("/")[2].rpartition(".")[0].partition("@")[0]


def _partition(path: str) -> str:
    """Of a path like ``TABLE/KEY=PARTITION/FILE``."""
    return path.partition("=")[2].partition("/")[0]


class Repair:
    """Each method rebuilds what a file of one folder held, and says how that went."""

    def __init__(self, lake: Lake, config: Config) -> None:
        self.lake = lake
        self.config = config

    def mend(self, defects: Sequence[LakeDefect]) -> Iterator[str]:
        """A line for each defect. All damaged files go first, since rebuilding one reads others."""
        moved = {defect: set_aside(self.lake.store, defect.path) for defect in defects if defect.kind == "damaged"}
        order = list(self._rebuilders())

        def turn(defect: LakeDefect) -> int:
            folder = _folder(defect.path)
            return order.index(folder) if folder in order else len(order)

        for defect in sorted(defects, key=turn):
            sentences = [str(defect)]
            if defect in moved:
                sentences.append(moved[defect])
            try:
                sentences.append(self._rebuild(defect))
            except WindError as error:
                sentences.append(f"It could not be rebuilt. {error}")
            yield " ".join(sentences)

    def _rebuilders(self) -> dict[str, Callable[[str], str]]:
        """By folder, in the order in which the folders derive from each other."""
        return {
            "sites": self._record,
            "measurements": self._measurements,
            "readings": lambda path: self._read_again(_site(path), "measurements"),
            "weather": lambda path: self._read_again(_site(path), "weather"),
            "availability": lambda path: self._read_again(_site(path), "availability"),
            "markets": self._market,
            "prices": self._prices,
            "ledgers": self._registry,
            "models": self._model,
            "cleaned": self._cleaned,
            "scores": self._scores,
        }

    def _rebuild(self, defect: LakeDefect) -> str:
        if defect.kind == "columns":
            return self._columns(defect.path)
        if defect.kind == "repeated":
            return self._repeated_forecasts(defect.path)
        folder = _folder(defect.path)
        if folder in MADE_AGAIN:
            return "The next run makes it anew."
        rebuild = self._rebuilders().get(folder)
        return rebuild(defect.path) if rebuild else LOST

    def _columns(self, folder: str) -> str:
        if folder == self.lake.forecasts.current.folder:
            self.lake.forecasts.current.settle(pa.schema([]), again=True)
        else:
            key = self.lake.store.names(folder)[0].partition("=")[0]
            table = Dataset(self.lake.store, folder, key)
            with lock(self.lake.store, "ingest"), table.locked():
                table.widen([], thorough=True)
        return "Each file now has all of them."

    def _repeated_forecasts(self, path: str) -> str:
        self.lake.forecasts.merge(_partition(path), _site(path))
        return "It now holds each once."

    def _record(self, path: str) -> str:
        site = _site(path)
        record = self.lake.record_from_tables(site)
        if settings := self.config.sites.get(site):
            for sources, feed in ((settings, record.measurements), (settings.weather, record.weather)):
                with suppress(InputError):
                    found = expand(sources.sources, self.config.base, allow_empty=True) if sources.sources else []
                    feed.files = dict.fromkeys((str(file.resolve()) for file in found), CHANGED)
        with lock(self.lake.store, "ingest"):
            self.lake.store.write({path: to_json(record.model_dump())})
        return "It was rebuilt from the tables, without any capacity or reader options that wind ingest was given."

    def _read_again(self, site: str, kind: FeedKind) -> str:
        with lock(self.lake.store, "ingest"):
            record = self.lake.record(site)
            feeds = list(record.weather_feeds().values()) if kind == "weather" else [record.feed(kind)]
            for feed in feeds:
                feed.files = dict.fromkeys(feed.files, CHANGED)
            self.lake.store.write({self.lake.record_path(site): to_json(record.model_dump())})
        result = ingest_sources(self.lake, site, self.config)
        rows = sum(each.added + each.corrected for each in result.ingested if each.kind == kind)
        advice = "ingest any other files again" + (", or run wind weather" if kind == "weather" else "")
        return " ".join([f"The config's sources gave back {rows:,} rows; {advice}.", *map(str, result.errors)])

    def _measurements(self, path: str) -> str:
        site = _site(path)
        restored = 0
        cleaned = self.lake.cleaned.read_files([self.lake.cleaned.path(_partition(path), site)])
        if len(cleaned):
            values = [column for column in MEASUREMENTS if column in cleaned]
            rows = cleaned.loc[~cleaned["filled"], ["time", *values]].dropna(subset=values, how="all")
            with lock(self.lake.store, "ingest"):
                merge = self.lake.measurements.merge(site, rows, ["time"])
                self.lake.store.write(self.lake.measurements.prepare(merge.tables))
            restored = merge.added
        return f"The cleaned table gave back {restored:,} rows. {self._read_again(site, 'measurements')}"

    def _market(self, path: str) -> str:
        market = _site(path)
        record = Feed()
        if (settings := self.config.markets.get(market)) and settings.sources:
            with suppress(InputError):
                found = expand(settings.sources, self.config.base, allow_empty=True)
                record.files = dict.fromkeys((str(file.resolve()) for file in found), CHANGED)
        with self.lake.prices.locked():
            self.lake.prices.add(market, [], record, pd.Timestamp.now("UTC"))
        return "It was rebuilt from the prices."

    def _prices(self, path: str) -> str:
        market = _site(path)
        with self.lake.prices.locked():
            record = self.lake.prices.record(market)
            record.files = dict.fromkeys(record.files, CHANGED)
            self.lake.prices.add(market, [], record, pd.Timestamp.now("UTC"))
        if market not in self.config.markets:
            return "Ingest the market's files again."
        result = ingest_market(self.lake, self.config, market)
        restored = result.changes.added if result.changes else 0
        told = f"The config's sources gave back {restored:,} prices; ingest any other files again."
        return " ".join([told, *map(str, result.refusals.values())])

    def _model(self, path: str) -> str:
        _, site, target, version = path.split("/")
        with self.lake.models.editing(site, target) as registry:
            if registry.champion() == version:
                registry.pinned = False
            registry.forget(version)
        champion = registry.champion()
        return f"Version {champion} serves." if champion else "No champion is left; run wind nightly or wind train."

    def _registry(self, path: str) -> str:
        from wind.engine.forecaster import Forecaster

        _, site, target = path.removesuffix(".json").split("/")
        store = self.lake.store
        folder = f"models/{site}/{target}"
        files_by_model = {}
        for version in store.names(folder):
            place = f"{folder}/{version}"
            files = {name: store.read(f"{place}/{name}") or b"" for name in store.names(place)}
            try:
                files_by_model[Forecaster.from_files(files)] = files
            except ModelError:
                set_aside(store, place)
        last = self.lake.forecasts.latest(site)
        served = set(last.loc[last["target"] == target, "model_version"])
        models = sorted(files_by_model, key=lambda model: model.trained_until)
        with self.lake.models.editing(site, target) as registry:
            for model in models:
                self.lake.models.add(registry, site, model, "", files_by_model[model])
            # Newer models that did not serve the last forecast were challengers that lost.
            champions = [model for model in models if model.version in served]
            for model in models:
                if not champions or model.trained_until <= champions[-1].trained_until:
                    registry.promote(model.version, model.trained_until)
            if champions:
                registry.restore(champions[-1].version, champions[-1].trained_until)
        return f"It was rebuilt from {len(models)} stored models, without its decisions; {registry.champion()} serves."

    def _cleaned(self, path: str) -> str:
        clean_site(self.lake, self.lake.site(_site(path), self.config))
        return "It was rebuilt from the measurements."

    def _scores(self, path: str) -> str:
        site = self.lake.site(_site(path), self.config)
        months = pd.date_range(_partition(path), periods=13, freq="MS", tz="UTC")
        for target in (target for target, column in TARGET_COLUMNS.items() if column in site.measurements):
            for start, end in pairwise(months):
                score_period(self.lake, site, target, start, end)
        return "It was rebuilt from the forecasts and the measurements."


def mend_format(url: str) -> str | None:
    """Mend the one file without which a lake does not open, if it is damaged, and say so."""
    store = Store(url, leniently=True)
    with suppress(Damaged):
        store.stored_format()
        return None
    moved = set_aside(store, FORMAT_FILE)
    store.upgrade()
    return f"{LakeDefect(FORMAT_FILE, 'damaged')} {moved} It was written anew."
