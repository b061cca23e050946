"""Reading all of a lake to find what is wrong with it. Nothing is written."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from wind.core.errors import ModelError
from wind.lake.cache import CACHE, COMPONENTS
from wind.lake.dataset import Dataset
from wind.lake.forecasts import ORDER
from wind.lake.lake import SITES, Lake
from wind.lake.models import MODELS, REGISTRIES
from wind.lake.prices import MARKETS
from wind.lake.runs import REPORTS
from wind.lake.store import FORMAT_FILE, Damaged

DefectKind = Literal["damaged", "missing", "columns", "repeated"]
_MEANINGS: dict[DefectKind, str] = {
    "damaged": "is damaged",
    "missing": "is gone",
    "columns": "has files with differing columns, which pandas and DuckDB misread",
    "repeated": "holds forecasts more than once",
}


@dataclass(frozen=True)
class LakeDefect:
    """What is wrong with a file, a model's folder or a table."""

    path: str
    kind: DefectKind

    def __str__(self) -> str:
        return f"{self.path} {_MEANINGS[self.kind]}."


def _decodes(lake: Lake, path: str) -> bool:
    """Whether a file decodes, with its checksums. One that a run has removed meanwhile counts as intact."""
    folder, *names = path.removesuffix(".json").split("/")
    try:
        if path.endswith(".parquet"):
            Dataset(lake.store, folder, "").load(path)
        elif folder == SITES and len(names) == 1 and path.endswith(".json"):
            lake.record(*names)
        elif folder == MARKETS and len(names) == 1 and path.endswith(".json"):
            lake.prices.record(*names)
        elif folder == REGISTRIES and len(names) == 2 and path.endswith(".json"):
            lake.models.registry(*names)
        elif path.endswith(".json"):
            lake.store.read_json(path)
        elif folder == CACHE and path.endswith(".zip") and (content := lake.store.read(path)) is not None:
            return zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    except (Damaged, zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError):
        return False
    return True


def _models(lake: Lake) -> Iterator[LakeDefect]:
    for site in lake.store.names(REGISTRIES):
        for target in (name.removesuffix(".json") for name in lake.store.names(f"{REGISTRIES}/{site}")):
            with suppress(Damaged):
                for version in lake.models.registry(site, target).versions:
                    try:
                        lake.models.files(site, target, version)
                    except ModelError:
                        if version in lake.models.registry(site, target).versions:
                            yield LakeDefect(f"{MODELS}/{site}/{target}/{version}", "damaged")


def _repeated(lake: Lake) -> Iterator[LakeDefect]:
    table = lake.forecasts.current

    def repeats(month: str, site: str) -> bool:
        def read(parts: list[str]) -> bool:
            files = [path for path in lake.forecasts.files(month, site, parts) if table.schema_of(path)]
            return bool(table.read_files(files, ORDER).duplicated().any())

        return table.steadily(month, site, read)

    for month in table.partitions():
        for site in table.names(month):
            with suppress(Damaged):
                if repeats(month, site):
                    yield LakeDefect(table.path(month, site), "repeated")


def _missing(lake: Lake) -> Iterator[LakeDefect]:
    """Measurements that a site's record or its cleaned table shows to have been there."""
    years = {year: set(lake.measurements.names(year)) for year in lake.measurements.partitions()}
    cleaned = {year: set(lake.cleaned.names(year)) for year in lake.cleaned.partitions()}
    for site in lake.sites():
        with suppress(Damaged):
            if not lake.record(site).measurements.columns:
                continue
            # The cleaned table also has the years of a long gap.
            gone = [
                year
                for year, sites in cleaned.items()
                if site in sites
                and site not in years.get(year, ())
                and not lake.cleaned.read_files([lake.cleaned.path(year, site)])[["flag_gap"]].all(axis=None)
            ]
            if not gone and not any(site in sites for sites in years.values()):
                gone = ["*"]
            yield from (LakeDefect(lake.measurements.path(year, site), "missing") for year in gone)


def _missing_prices(lake: Lake) -> Iterator[LakeDefect]:
    """Prices that a market's record shows to have been there."""
    stored = {market for year in lake.prices.partitions() for market in lake.prices.names(year)}
    for market in lake.prices.markets():
        with suppress(Damaged):
            if lake.prices.record(market).columns and market not in stored:
                yield LakeDefect(lake.prices.path("*", market), "missing")


def verify(lake: Lake) -> tuple[int, list[LakeDefect]]:
    """How many files the lake has, and its defects."""
    count = 0
    defects = []
    schemas: dict[str, list[pa.Schema]] = defaultdict(list)
    for folder in (name for name in lake.store.names() if name != FORMAT_FILE):
        for path, *_ in lake.store.entries(folder):
            if any(part.startswith((".", "_")) for part in path.split("/")):
                continue
            count += 1
            if folder in (MODELS, REPORTS):
                continue
            if not _decodes(lake, path):
                defects.append(LakeDefect(path, "damaged"))
            elif path.endswith(".parquet") and "=" in path and folder != COMPONENTS:
                table = path.partition("=")[0].rpartition("/")[0]
                if (schema := Dataset(lake.store, table, "").schema_of(path)) and schema not in schemas[table]:
                    schemas[table].append(schema)
    defects += [LakeDefect(table, "columns") for table, found in schemas.items() if len(found) > 1]
    return count, [*defects, *_models(lake), *_missing(lake), *_missing_prices(lake), *_repeated(lake)]
