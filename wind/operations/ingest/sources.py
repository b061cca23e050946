"""Getting every readable file of a site's configured sources into the lake."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ConfigError, HistoryError, InputError, WindError, describe
from wind.core.problems import Problem
from wind.core.site import Site
from wind.lake import Lake
from wind.lake.batch import BatchResult, SourceScan
from wind.lake.records import Feed, FeedKind, SiteRecord
from wind.lake.removed import RemovalLog, RowSelection
from wind.lake.transaction import IngestTransaction
from wind.operations.ingest.changed_files import ChangedFiles, changed_files
from wind.operations.ingest.feed_problems import future_timestamps, recent_problems
from wind.operations.ingest.files import FeedReader, configured_sources
from wind.readers.log import NoRowsError

MOST_FILES_READ_APART = 3
"""Up to so many changed files are read one by one, so that each correction is put down to its file."""
LIKE_SIZE_RATIO = 2
"""A file with under half the rows of another is taken for a correction of it, not for a rival export."""


class Refusal(NamedTuple):
    """Something that could not be ingested."""

    subject: str
    """A file, a pattern or a site."""
    error: WindError


@dataclass
class IngestResult:
    """What came of a site's configured sources."""

    ingested: list[BatchResult] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    """What is wrong with feeds that could be read."""

    @property
    def errors(self) -> list[WindError]:
        """The errors behind the ``failures``."""
        return [refusal.error for refusal in self.refusals]

    @property
    def failures(self) -> list[Problem]:
        """The problems that fail a run."""
        return [Problem("ingest", subject, "unreadable", describe(error)) for subject, error in self.refusals]

    @property
    def problems(self) -> list[Problem]:
        """Everything that is wrong. Each is found again by every ingest while it lasts."""
        return [*self.failures, *self.warnings]

    @property
    def notes(self) -> list[str]:
        """Lines for the log."""
        return [line for batch in self.ingested for line in (*batch.notices, batch.summary())]


class _FileGroup(NamedTuple):
    """Files that go in together if they can."""

    paths: list[str]
    read_before: bool = False
    options_changed: bool = False
    newer_files: Sequence[Path] = ()
    removed: Sequence[RowSelection] = ()


@dataclass
class _FeedIngest:
    """Ingests the changed files of one feed, and adds to ``result``."""

    reader: FeedReader
    changed: ChangedFiles
    now: pd.Timestamp | None
    result: IngestResult

    def run(self) -> None:
        removals = RemovalLog.read(self.reader.lake.store, self.reader.site)
        for group in (part for whole in self._groups() for part in self._by_removals(whole, removals)):
            error = self._commit(group, group.paths)
            if error is None:
                continue
            if len(group.paths) == 1:
                self.result.refusals.append(Refusal(group.paths[0], error))
            else:
                self._commit_readable(group)

    def _groups(self) -> Iterator[_FileGroup]:
        """Files that have been read before, and then the new ones."""
        if self.reader.kind == "availability":
            yield from (_FileGroup([path]) for path in self.changed.signatures)
            return
        known = self.changed.read_before()
        known_paths = set(known)
        new = [path for path in self.changed.signatures if path not in known_paths]
        if self.changed.options_changed():
            yield _FileGroup(known + new, read_before=True, options_changed=True)
            return
        if _lacks_readings(self.reader, self.changed.feed):
            yield _FileGroup(known + new, read_before=bool(known))
            return
        known_groups = [[path] for path in known] if len(known) <= MOST_FILES_READ_APART else [known]
        for paths in known_groups:
            yield _FileGroup(paths, read_before=True, newer_files=self.changed.newer_than(paths))
        if new:
            yield _FileGroup(new)

    def _by_removals(self, group: _FileGroup, removals: RemovalLog) -> Iterator[_FileGroup]:
        """A group's files, parted by what has been removed of their rows. Those that have lost all are left out.

        A file is read again without having changed if it has been moved, or to rebuild the readings, or in a repair.
        """
        parts: list[_FileGroup] = []
        for path in group.paths:
            signatures = [self.changed.signatures[path]]
            if path in self.changed.unchanged:
                signatures.append(self.changed.feed.files[path])  # Format 1 wrote it in another way.
            removed = removals.removed_from(self.reader.kind, signatures)
            if any(selection.is_whole_kind for selection in removed):
                continue
            part = next((part for part in parts if part.removed == removed), None)
            if part is None:
                parts.append(group._replace(paths=[path], removed=removed))
            else:
                part.paths.append(path)
        yield from parts

    def _commit(self, group: _FileGroup, paths: list[str]) -> WindError | None:
        """Store some of a group's files together, or return why they cannot be."""
        scan = SourceScan(
            signatures={path: self.changed.signatures[path] for path in paths},
            present=self.changed.present,
            former_paths=self.changed.former_paths,
            read_before=group.read_before,
            options_changed=group.options_changed,
            removed=group.removed,
        )
        try:
            batches = self.reader.batches([Path(path) for path in paths], self.now, scan, group.newer_files)
            self.result.ingested += IngestTransaction(self.reader.lake, batches).commit()
        except (InputError, HistoryError, ConfigError) as error:
            return error
        return None

    def _commit_readable(self, group: _FileGroup) -> None:
        """Of a group that cannot go in as a whole, store every file that can, and report each of the others."""
        times_by_file = {}
        unreadable = []
        for path in group.paths:
            try:
                table = self.reader.read([Path(path)]).frame()
                times_by_file[path] = table["time" if "time" in table else "valid_time"]
            except (InputError, ConfigError):
                unreadable.append(path)

        readable = list(times_by_file)
        if not group.read_before:
            for pair, error in self._contradictions(times_by_file):
                if any(path in readable for path in pair):
                    self.result.refusals.append(Refusal(" and ".join(pair), error))
                readable = [path for path in readable if path not in pair]

        worth_another_try = 0 < len(readable) < len(group.paths)
        if worth_another_try and self._commit(group, readable) is None:
            readable = []
        # The unreadable ones come last, since the others may have shown the order of day and month.
        for path in [*readable, *unreadable]:
            if refused := self._commit(group, [path]):
                self.result.refusals.append(Refusal(path, refused))

    def _contradictions(self, times_by_file: Mapping[str, pd.Series]) -> Iterator[tuple[tuple[str, str], InputError]]:
        """Pairs of files, of like size, that give other values for the same times. Neither is known to be right."""
        rows = {path: len(times) for path, times in times_by_file.items() if len(times)}
        first = {path: times_by_file[path].min().value for path in rows}
        last = {path: times_by_file[path].max().value for path in rows}
        for one, other in combinations(rows, 2):
            overlap = first[one] <= last[other] and first[other] <= last[one]
            if overlap and max(rows[one], rows[other]) <= LIKE_SIZE_RATIO * min(rows[one], rows[other]):
                try:
                    self.reader.read([Path(one), Path(other)])
                except InputError as error:
                    yield (one, other), error


def _lacks_readings(reader: FeedReader, feed: Feed) -> bool:
    """Whether a feed is resampled or summed, but the lake has not kept its rows, as version 0.1 did not."""
    settings = reader.settings
    is_derived = reader.kind == "measurements" and (settings.resample is not None or settings.turbines == "sum")
    return is_derived and feed.readings is None


def _feed_readers(lake: Lake, name: str, settings: SiteConfig) -> Iterator[FeedReader]:
    kinds: tuple[FeedKind, ...] = ("measurements", "weather", "availability")
    for kind in kinds:
        yield FeedReader(lake, name, settings, kind)
    for source in settings.weather.source:
        yield FeedReader(lake, name, settings, "weather", source)


def _ingest_feed(
    reader: FeedReader, record: SiteRecord, base: Path, now: pd.Timestamp | None, result: IngestResult
) -> None:
    sources = configured_sources(reader.settings, reader.kind, reader.feed_source)
    if not sources.sources:
        return
    if sources.turbines == "each":
        raise ConfigError(
            f"Site '{reader.site}' cannot be several turbines; give each a [sites.NAME] table with its turbine."
        )
    feed = record.feed(reader.kind, reader.feed_source)
    # A folder that has been emptied since it was read is no fault; stale data has its own alert.
    may_be_empty = bool(feed.files or feed.columns) or reader.kind == "availability"
    changed = changed_files(sources, feed, base, may_be_empty=may_be_empty)
    result.refusals += [Refusal(pattern, error) for pattern, error in changed.errors.items()]
    if changed.signatures:
        if _lacks_readings(reader, feed):
            # A changed file may complete an interval or a sum of any other.
            changed.signatures = changed.unchanged | changed.signatures
        _FeedIngest(reader, changed, now, result).run()


def ingest_sources(lake: Lake, name: str, config: Config, now: pd.Timestamp | None = None) -> IngestResult:
    """Ingest a configured site's new and changed files. Files that cannot be read are tried again the next time.

    ``now`` is the time of the run. Availability counts as ingested then, and the feed is judged as it was then.
    """
    result = IngestResult()
    record = lake.record(name)
    if name in config.sites:
        for reader in _feed_readers(lake, name, config.sites[name]):
            _ingest_feed(reader, record, config.base, now, result)
    if result.ingested:
        record = lake.record(name)
    if record.measurements.columns:
        # A logger starts each file with its header alone.
        result.refusals = [refusal for refusal in result.refusals if not isinstance(refusal.error, NoRowsError)]
    result.warnings += future_timestamps(record)
    settings = config.sites.get(name) or SiteConfig()
    result.warnings += recent_problems(lake, name, settings, record, now or pd.Timestamp.now("UTC"))
    return result


def ingest_with_related(
    lake: Lake, config: Config, name: str, now: pd.Timestamp | None = None, *, like: bool = False
) -> IngestResult:
    """Ingest for a site or for a portfolio's members, after their neighbours and with ``like`` their donor sites.

    The result has the problems of only the site or the members; the others report theirs in their own runs.
    Nothing is raised, so that one site's broken feed stops no other.
    """
    members = config.members(name)
    related: list[str] = []
    for member in members:
        settings = config.sites.get(member) or SiteConfig()
        related += settings.neighbours
        if like:
            related += settings.like

    combined = IngestResult()
    for site in dict.fromkeys([*related, *members]):
        try:
            result = ingest_sources(lake, site, config, now)
        except WindError as error:
            result = IngestResult(refusals=[Refusal(site, error)])
        combined.ingested += result.ingested
        if site in members:
            combined.refusals += result.refusals
            combined.warnings += result.warnings
    return combined


def clean_site(lake: Lake, site: Site) -> dict[str, int]:
    """Store the site's cleaned table, and return how many rows carry each flag."""
    from wind.inputs.checks.cleaned import clean

    table = clean(site)
    lake.cleaned.replace(site.name, table)
    return {column.removeprefix("flag_"): int(table[column].sum()) for column in table.select_dtypes(bool)}
