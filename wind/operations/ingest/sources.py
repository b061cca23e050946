"""A site's configured sources: which files are new or changed, and getting all the sound ones into the lake."""

import glob
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from wind.config import Config
from wind.config.sites import Sources, given_options
from wind.core.errors import ConfigError, HistoryError, InputError, WindError
from wind.core.schema import DEFAULT_SOURCE
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.lake import Lake
from wind.lake.deliveries import Arrival, Ingested
from wind.lake.lake import Feed, Kind
from wind.operations.ingest.files import Inlet, configured
from wind.readers.log import NoRowsError
from wind.readers.paths import listing

_ONE_BY_ONE = 3
"""Up to so many changed files are read apart, so that each correction is put down to its file."""


@dataclass
class Intake:
    """What came of a site's configured sources."""

    ingested: list[Ingested] = field(default_factory=list)
    errors: list[WindError] = field(default_factory=list)


def _scan(
    sources: Sources, feed: Feed, base: Path, may_be_empty: bool, intake: Intake
) -> tuple[dict[str, str], set[str]]:
    """The signatures of the files that have not been read as they now are, and all the files. Each costs a stat."""
    options, new = given_options(sources), {}
    present: set[str] = set()
    digest = fingerprint(options)[:8]
    for pattern in sources.sources:
        try:
            files = listing(
                pattern, base, allow_empty=may_be_empty and (glob.has_magic(pattern) or (base / pattern).is_dir())
            )
        except InputError as error:
            intake.errors.append(error)
            continue
        present |= files.keys()
        for path, stat in files.items():
            signature, seen = f"{stat.st_size} {stat.st_mtime_ns} {digest}", feed.files.get(path)
            # Earlier versions kept a digest of all three.
            if seen != signature and (seen is None or seen != fingerprint(stat.st_size, stat.st_mtime_ns, options)):
                new[path] = signature
    return new, present


def _name(path: str) -> str:
    return path.rpartition(os.sep)[2]


def _later(batch: list[str], feed: Feed, present: Collection[str]) -> list[Path]:
    """The files that came after one that an earlier version read last. It noted no corrections, so they must tell."""
    order = list(feed.files)
    first = next((order.index(path) for path in batch if " " not in feed.files.get(path, " ")), len(order))
    return [Path(path) for path in order[first:] if path in present and path not in batch]


def _batches(
    new: Mapping[str, str], present: Collection[str], feed: Feed, inlet: Inlet
) -> Iterator[tuple[list[str], dict[str, object]]]:
    """Files that have been read before, under this name or another, and then the others."""
    if inlet.kind == "availability":
        yield from (([path], {}) for path in new)
        return
    known = [path for path in feed.files if path in new]
    if len(known) < len(new):
        # A file that was moved keeps its signature, and one that was copied keeps its name.
        marks = {*feed.files.values(), *map(_name, feed.files)}
        known += [path for path in new if path not in feed.files and marks & {new[path], _name(path)}]
    others = list(dict.fromkeys([*known, *new]))[len(known) :]
    digests = {seen.rpartition(" ")[2] for path in known if " " in (seen := feed.files.get(path, ""))}
    if digests - {signature.rpartition(" ")[2] for signature in new.values()}:
        yield known + others, {"again": True, "by": "other reader options"}
    elif inlet.settings.turbines == "sum" and inlet.kind == "measurements":
        # The turbines of a farm may come in a file each.
        yield known + others, {"again": bool(known)}
    else:
        for batch in [[path] for path in known] if len(known) <= _ONE_BY_ONE else [known]:
            yield batch, {"again": True, "later": _later(batch, feed, present)}
        if others:
            yield others, {}


@dataclass
class _Batch:
    """Files that go in together if they can."""

    inlet: Inlet
    signatures: Mapping[str, str]
    present: Collection[str]
    details: Mapping[str, Any]
    intake: Intake

    def _store(self, paths: list[str]) -> WindError | None:
        signatures = {path: self.signatures[path] for path in paths}
        try:
            files = [Path(path) for path in paths]
            deliveries = self.inlet.deliveries(files, signatures=signatures, present=self.present, **self.details)
            arrival = Arrival(self.inlet.lake, deliveries)
        except (InputError, HistoryError, ConfigError) as error:
            return error
        self.intake.ingested += arrival.store()
        return None

    def _rivals(self, spans: Mapping[str, pd.Series]) -> Iterator[tuple[str, str, InputError]]:
        """Pairs of files, of like size, that give other values for the same times. Neither is known to be right."""
        ends = {path: (times.min().value, times.max().value, len(times)) for path, times in spans.items() if len(times)}
        for (one, (start, end, rows)), (other, (first, last, count)) in combinations(ends.items(), 2):
            if start <= last and first <= end and max(rows, count) <= 2 * min(rows, count):
                try:
                    self.inlet.read([Path(one), Path(other)])
                except InputError as error:
                    yield one, other, error

    def ingest(self, paths: list[str]) -> None:
        """Store every file that is sound, and report each of the others."""
        if (error := self._store(paths)) is None:
            return
        if len(paths) == 1:
            self.intake.errors.append(error)
            return
        spans, doubtful = {}, []
        for path in paths:
            try:
                table = next(iter(self.inlet.read([Path(path)]).tables.values()))
                spans[path] = table["time" if "time" in table else "valid_time"]
            except (InputError, ConfigError):
                doubtful.append(path)
        sound = dict.fromkeys(spans)
        for one, other, fault in () if self.details.get("again") else self._rivals(spans):
            if one in sound or other in sound:
                self.intake.errors.append(fault)
            sound = {path: None for path in sound if path not in (one, other)}
        apart = sound if len(sound) == len(paths) or (sound and self._store(list(sound))) else ()
        # Those that cannot be read come last, since the others may have shown the order of day and month.
        self.intake.errors += [refusal for path in (*apart, *doubtful) if (refusal := self._store([path]))]


def ingest_sources(lake: Lake, name: str, config: Config, now: pd.Timestamp | None = None) -> Intake:
    """Ingest a configured site's new and changed files. Files that cannot be read are tried again the next time.

    Availability counts as ingested at ``now``, the time of the run.
    """
    intake, settings = Intake(), config.sites.get(name)
    if settings is None:
        return intake
    record = lake.record(name)
    feeds: list[tuple[Kind, str | None]] = [("measurements", None), ("weather", None), ("availability", None)]
    feeds += [("weather", source) for source in settings.weather.source]
    for kind, source in feeds:
        sources = configured(settings, kind, source or DEFAULT_SOURCE)
        if not sources.sources:
            continue
        if sources.turbines == "each":
            raise ConfigError(
                f"Site '{name}' cannot be several turbines; give each a [sites.NAME] table with its turbine."
            )
        feed = record.feed(kind, source or DEFAULT_SOURCE)
        # A folder that has been emptied since it was read is no fault; stale data has its own alert.
        may_be_empty = bool(feed.files or feed.columns) or kind == "availability"
        new, present = _scan(sources, feed, config.base, may_be_empty, intake)
        inlet = Inlet(lake, name, settings, kind, source)
        for paths, details in _batches(new, present, feed, inlet) if new else ():
            _Batch(inlet, new, present, {**details, "now": now}, intake).ingest(paths)
    if record.measurements.columns or any(result.kind == "measurements" for result in intake.ingested):
        # A logger starts each file with its header alone.
        intake.errors = [error for error in intake.errors if not isinstance(error, NoRowsError)]
    return intake


def clean_site(lake: Lake, site: Site) -> dict[str, int]:
    """Store the site's cleaned table, and return how many rows carry each flag."""
    from wind.inputs.checks.cleaned import clean

    table = clean(site)
    lake.cleaned.replace(site.name, table)
    return {column.removeprefix("flag_"): int(table[column].sum()) for column in table.select_dtypes(bool)}
