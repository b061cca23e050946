"""Mending a lake: damaged files are set aside, never deleted, and what can be derived is made anew."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

import pandas as pd
import pyarrow as pa

from wind.config import Config
from wind.core.errors import InputError, ModelError, WindError
from wind.core.schema import DEFAULT_SOURCE, MEASUREMENTS, TARGET_COLUMNS
from wind.lake import Lake
from wind.lake.dataset import Dataset
from wind.lake.lake import Kind, SiteRecord
from wind.lake.locks import lock
from wind.lake.store import FORMAT_FILE, Damaged, Store, to_json
from wind.lake.verify import Problem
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


def _site(path: str) -> str:
    return path.rpartition("/")[2].rpartition(".")[0].partition("@")[0]


def _partition(path: str) -> str:
    return path.partition("=")[2].partition("/")[0]


class Repair:
    """Each method rebuilds what a file of one folder held, and says how that went."""

    def __init__(self, lake: Lake, config: Config) -> None:
        self.lake, self.config = lake, config

    def mend(self, problems: Sequence[Problem]) -> Iterator[str]:
        """A line for each problem. All damaged files go first, since rebuilding one reads others."""
        # In the order in which they derive from each other.
        rebuilders: dict[str, Callable[[str], str]] = {
            "sites": self._record,
            "measurements": self._measurements,
            "weather": lambda path: self._read_again(_site(path), "weather"),
            "availability": lambda path: self._read_again(_site(path), "availability"),
            "ledgers": self._ledger,
            "models": self._model,
            "cleaned": self._cleaned,
            "scores": self._scores,
            **dict.fromkeys(MADE_AGAIN, lambda path: "The next run makes it anew."),
        }
        ranks = {folder: rank for rank, folder in enumerate(rebuilders)}
        moved = {each: set_aside(self.lake.store, each.path) for each in problems if each.fault == "damaged"}
        for problem in sorted(problems, key=lambda each: ranks.get(each.path.partition("/")[0], len(ranks))):
            rebuild = {"columns": self._columns, "repeated": self._once}.get(problem.fault)
            rebuild = rebuild or rebuilders.get(problem.path.partition("/")[0], lambda path: LOST)
            try:
                done = rebuild(problem.path)
            except WindError as error:
                done = f"It could not be rebuilt. {error}"
            yield " ".join(filter(None, [str(problem), moved.get(problem), done]))

    def _columns(self, folder: str) -> str:
        if folder == self.lake.forecasts.current.folder:
            self.lake.forecasts.current.settle(pa.schema([]), again=True)
        else:
            key = self.lake.store.names(folder)[0].partition("=")[0]
            table = Dataset(self.lake.store, folder, key)
            with lock(self.lake.store, "ingest"), table.locked():
                table.widen([], thorough=True)
        return "Each file now has all of them."

    def _once(self, path: str) -> str:
        self.lake.forecasts.merge(_partition(path), _site(path))
        return "It now holds each once."

    def _record(self, path: str) -> str:
        site, record, lake = _site(path), SiteRecord(), self.lake
        record.measurements.columns = list(lake.measurements.read(site).columns)
        tables: dict[Kind, Dataset] = {"weather": lake.weather, "availability": lake.availability}
        for kind, table in tables.items():
            for file in table.paths():
                if _site(file) == site and (rows := table.load(file)) is not None:
                    feed = record.feed(kind, file.split("@")[-2] if "@" in file else DEFAULT_SOURCE)
                    feed.columns = [name for name in rows.column_names if name not in ("site", "source")]
        if settings := self.config.sites.get(site):
            for sources, feed in ((settings, record.measurements), (settings.weather, record.weather)):
                with suppress(InputError):
                    found = expand(sources.sources, self.config.base, allow_empty=True) if sources.sources else []
                    feed.files = dict.fromkeys((str(file.resolve()) for file in found), CHANGED)
        with lock(lake.store, "ingest"):
            lake.store.write({path: to_json(record.model_dump())})
        return "It was rebuilt from the tables, without any capacity or reader options that wind ingest was given."

    def _read_again(self, site: str, kind: Kind) -> str:
        with lock(self.lake.store, "ingest"):
            record = self.lake.record(site)
            feeds = [record.feed(kind), *(record.sources.values() if kind == "weather" else ())]
            for feed in feeds:
                feed.files = dict.fromkeys(feed.files, CHANGED)
            self.lake.store.write({self.lake.record_path(site): to_json(record.model_dump())})
        intake = ingest_sources(self.lake, site, self.config)
        rows = sum(each.added + each.corrected for each in intake.ingested if each.kind == kind)
        advice = "ingest any other files again" + (", or run wind weather" if kind == "weather" else "")
        return " ".join([f"The config's sources gave back {rows:,} rows; {advice}.", *map(str, intake.errors)])

    def _measurements(self, path: str) -> str:
        site, restored = _site(path), 0
        cleaned = self.lake.cleaned.read_files([] if "*" in path else [self.lake.cleaned.path(_partition(path), site)])
        if len(cleaned):
            values = [column for column in MEASUREMENTS if column in cleaned]
            rows = cleaned.loc[~cleaned["filled"], ["time", *values]].dropna(subset=values, how="all")
            with lock(self.lake.store, "ingest"):
                merge = self.lake.measurements.merge(site, rows, ["time"])
                self.lake.store.write(self.lake.measurements.prepare(merge.tables))
            restored = merge.added
        return f"The cleaned table gave back {restored:,} rows. {self._read_again(site, 'measurements')}"

    def _model(self, path: str) -> str:
        _, site, target, version = path.split("/")
        with self.lake.models.editing(site, target) as ledger:
            ledger.pinned &= ledger.champion() != version
            ledger.forget(version)
        champion = ledger.champion()
        return f"Version {champion} serves." if champion else "No champion is left; run wind nightly or wind train."

    def _ledger(self, path: str) -> str:
        from wind.engine.forecaster import Forecaster

        _, site, target = path.removesuffix(".json").split("/")
        store, folder, models = self.lake.store, f"models/{site}/{target}", []
        for version in store.names(folder):
            place = f"{folder}/{version}"
            files = {name: store.read(f"{place}/{name}") or b"" for name in store.names(place)}
            try:
                models.append((Forecaster.from_files(files), files))
            except ModelError:
                set_aside(store, place)
        last = self.lake.forecasts.latest(site)
        served = set(last.loc[last["target"] == target, "model_version"])
        with self.lake.models.editing(site, target) as ledger:
            for model, files in sorted(models, key=lambda pair: (pair[0].version in served, pair[0].trained_until)):
                self.lake.models.add(ledger, site, model, "", files)
                ledger.promote(model.version, model.trained_until)
        return f"It was rebuilt from {len(models)} stored models, without its decisions; {ledger.champion()} serves."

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
    return f"{Problem(FORMAT_FILE, 'damaged')} {moved} It was written anew."
