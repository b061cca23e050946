"""Merging what the readers found into the lake, all or nothing."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError
from wind.core.schema import DEFAULT_SOURCE
from wind.core.steps import off_grid, step_of
from wind.core.wording import counted
from wind.lake.admission import FUTURE, check_grid, check_issue_times, on_feed_grid, without_impossible_times
from wind.lake.lake import Lake
from wind.lake.locks import lock
from wind.lake.readings import Deriver
from wind.lake.records import Feed, FeedKind, SiteRecord
from wind.lake.series import Merge, with_site
from wind.lake.store import to_json
from wind.readers.aggregation import Aggregation
from wind.readers.log import Log
from wind.readers.outcome import REJECTED_COLUMNS
from wind.readers.walking import naming

VANISHED_FILES_KEPT = 100
"""Source files that are remembered after they have gone, in case they come back. Chosen by hand."""
FILES_NAMED = 3
"""How many of a batch's files a message names."""
RESERVED_COLUMNS = ("site", "year", "source")
"""The lake's own columns, which a weather file must not overwrite."""


@dataclass(frozen=True)
class SourceScan:
    """What a look at a feed's configured sources found about the files of one batch."""

    signatures: Mapping[str, str]
    """Of the batch's files, by path."""
    present: Collection[str]
    """All the files that the sources name at present."""
    former_paths: Mapping[str, str]
    """For each file that has been moved, the path under which it was last read."""
    read_before: bool = False
    """Whether the files have been read before, so that their old values must not undo later corrections."""
    options_changed: bool = False
    """Whether they are read again because the reader options have changed."""


@dataclass
class Batch:
    """One site's share of some files or of a fetch, and what the site is to remember of them."""

    site: str
    kind: FeedKind
    table: pd.DataFrame
    source: str = DEFAULT_SOURCE
    files: Sequence[str] = ()
    """The files' names as ``rejected`` gives them. Their earlier rejected rows are replaced."""
    rejected: pd.DataFrame | None = None
    notices: list[str] = field(default_factory=list)
    options: Mapping[str, Any] | None = None
    capacity_kw: float | None = None
    date_order: str | None = None
    aggregation: Aggregation | None = None
    """What is still to be done with rows that are not measurements yet, but ``readings``."""
    check_power: Callable[[pd.DataFrame], list[str]] | None = None
    """Takes the measurements that such rows give, and refuses them or returns notices."""
    configured: bool = True
    """Whether the config names the feed."""
    now: pd.Timestamp | None = None
    """The time of the run that ingests it, if that is not the clock's."""
    scan: SourceScan | None = None
    """None for files that were named on the command line, and for fetched weather."""
    author: str = ""
    """What the batch's corrections are put down to, usually its one file. Only the same can take them back."""
    overruled: Sequence[pd.DataFrame] = ()
    """Values in the files that lost to those of another file."""

    @property
    def label(self) -> str:
        """What messages call it."""
        return ", ".join(self.files[:FILES_NAMED]) or self.source

    def former_path(self, file: str) -> str:
        """The path under which a file was last read."""
        return self.scan.former_paths.get(file, file) if self.scan else file

    def future_files(self) -> list[str]:
        """The files of which rows were rejected for timestamps in the future."""
        if self.rejected is None or self.rejected.empty:
            return []
        return sorted(set(self.rejected["file"][self.rejected["reason"] == FUTURE]))


@dataclass
class BatchResult:
    """What a batch changed, in rows."""

    site: str
    kind: FeedKind
    source: str
    added: int
    corrected: int
    unchanged: int
    rejected: int
    outdated: int
    """Rows with a value that a later file has corrected."""
    notices: list[str]

    def summary(self) -> str:
        """One line for the user."""
        rows = "rows" if self.kind == "measurements" else f"{self.kind} rows"
        if self.source != DEFAULT_SOURCE:
            rows += f" of {self.source}"
        line = (
            f"{self.site}: {self.added:,} new {rows}, {self.corrected:,} corrected, "
            f"{self.unchanged:,} unchanged, {self.rejected:,} rejected"
        )
        if self.outdated:
            line += f"; {self.outdated:,} stay as another file corrected them"
        return line


class IngestTransaction:
    """Batches of one kind that have been checked against the lake. Nothing is written before ``commit``."""

    def __init__(self, lake: Lake, batches: Sequence[Batch]) -> None:
        self.lake = lake
        self.batches = batches
        records = {batch.site: lake.record(batch.site) for batch in batches}
        if SiteRecord() in records.values():
            _check_case_differs("sites", list(records), lake.sites())
        for batch in batches:
            record = records[batch.site]
            _check_case_differs("weather sources", [batch.source], [DEFAULT_SOURCE, *record.sources])
            if batch.kind != "availability" and not batch.table.empty:
                self._admit(batch, record.feed(batch.kind, batch.source))
        if any(batch.aggregation and batch.check_power for batch in batches) and not lake.sites():
            # Taking the lock creates the lake, which a refused first ingest must not leave behind.
            for batch in batches:
                _Changes(lake, batch.kind).add(replace(batch, notices=[]))

    def _admit(self, batch: Batch, feed: Feed) -> None:
        """Take the rows that cannot be right out of the batch, or refuse it."""
        if batch.files:
            batch.table, rejected = without_impossible_times(batch.table, feed, batch.label, batch.notices)
            if rejected is not None:
                batch.rejected = pd.concat([batch.rejected, rejected.assign(file=batch.label)], ignore_index=True)
        if batch.kind == "weather":
            check_issue_times(batch.table, feed, batch.label, batch.site)
            renamed = {name: f"weather_{name}" for name in batch.table if name.lower() in RESERVED_COLUMNS}
            batch.table = batch.table.rename(columns=renamed)
        elif len(batch.table):
            batch.table = on_feed_grid(batch.table, feed)

    def commit(self) -> list[BatchResult]:
        """Merge all batches, or refuse them all. No file is written that would stay the same."""
        if self.batches[0].kind == "availability":
            # Each list amends the journal as the one before it left it.
            return [result for batch in self.batches for result in self._commit([batch])]
        return self._commit(self.batches)

    def _commit(self, batches: Sequence[Batch]) -> list[BatchResult]:
        with lock(self.lake.store, "ingest"):
            changes = _Changes(self.lake, batches[0].kind)
            results = [changes.add(batch) for batch in batches]
            self.lake.store.write(changes.files())
        # A batch without columns only carries signatures.
        return [result for result, batch in zip(results, batches, strict=True) if len(batch.table.columns)]


class _Changes:
    """The tables and records that a commit is going to write, by path. The caller holds the ingest lock."""

    def __init__(self, lake: Lake, kind: FeedKind) -> None:
        self.lake = lake
        self.kind = kind
        self.tables: dict[str, pa.Table] = {}
        self.readings: dict[str, pa.Table] = {}
        self.rejected: dict[str, pa.Table] = {}
        self.corrections: dict[str, pa.Table] = {}
        self.records: dict[str, SiteRecord] = {}
        self.stored_records: dict[str, SiteRecord] = {}

    def add(self, batch: Batch) -> BatchResult:
        """Plan to merge a batch."""
        record = self._record(batch.site)
        feed = record.feed(batch.kind, batch.source)
        stored_as = "readings" if batch.aggregation else batch.kind
        self._note_replaced(stored_as, batch, batch.overruled, author="")
        table = self._without_outdated(stored_as, batch, batch.table)
        outdated = (
            table.isna().to_numpy() != batch.table.isna().to_numpy()
            if table is not batch.table
            else np.zeros((0, 0), bool)
        )

        if table.empty and batch.kind != "availability":
            merge = as_written = Merge()
        elif batch.aggregation:
            merge, as_written = self._merge_readings(batch, table, feed, batch.aggregation)
        else:
            merge = as_written = self._merge(batch, table, feed)
            _remember_columns(feed, table)
        self.tables |= merge.tables
        if batch.files:
            self._note_replaced(stored_as, batch, as_written.replaced, batch.author)
            _report_blanks(batch, as_written.kept_under_blanks - int(outdated.sum()))
        self._replace_rejected(batch)
        record.capacity_kw = batch.capacity_kw or record.capacity_kw
        _remember(feed, batch)

        return BatchResult(
            site=batch.site,
            kind=batch.kind,
            source=batch.source,
            added=merge.added,
            corrected=merge.corrected,
            unchanged=merge.unchanged,
            rejected=0 if batch.rejected is None else len(batch.rejected),
            outdated=int(outdated.any(axis=1).sum()),
            notices=batch.notices,
        )

    def files(self) -> dict[str, bytes]:
        """The files to write, in order.

        What a correction replaces is noted before it is lost, and measurements go before the readings whose change
        shows what to take out of them. The records come last: a killed ingest is not remembered, so it is repeated.
        """
        files = self.lake.corrections.prepare(self.corrections)
        files |= getattr(self.lake, self.kind).prepare(self.tables)
        files |= self.lake.readings.prepare(self.readings)
        files |= self.lake.rejected.prepare(self.rejected)
        for site, record in self.records.items():
            if record != self.stored_records[site]:
                files[self.lake.record_path(site)] = to_json(record.model_dump())
        return files

    def _record(self, site: str) -> SiteRecord:
        if site not in self.records:
            stored = self.stored_records[site] = self.lake.record(site)
            if stored == SiteRecord():
                # A site that is started afresh keeps the outages and the weather that the lake still holds.
                self.records[site] = self.lake.record_from_tables(site)
            else:
                self.records[site] = stored.model_copy(deep=True)
        return self.records[site]

    def _note_replaced(self, kind: str, batch: Batch, values: Sequence[pd.DataFrame], author: str) -> None:
        self.lake.corrections.note(kind, batch.site, batch.source, values, author, self.corrections)

    def _without_outdated(self, kind: str, batch: Batch, table: pd.DataFrame) -> pd.DataFrame:
        if kind == "availability" or table.empty or not (batch.scan and batch.scan.read_before):
            return table
        authors = {batch.author, batch.former_path(batch.author)}
        return self.lake.corrections.without_outdated(kind, batch.site, batch.source, table, authors, self.corrections)

    def _merge(self, batch: Batch, table: pd.DataFrame, feed: Feed) -> Merge:
        if batch.kind == "availability":
            file = batch.files[0]
            known_from = self._ingest_time(batch)
            return self.lake.availability.merge(
                batch.site, file, table, known_from, whole=batch.scan is not None, former_file=batch.former_path(file)
            )
        if batch.kind == "weather":
            return self.lake.weather.merge_source(batch.site, batch.source, table)
        if batch.scan and batch.scan.options_changed:
            feed.readings = None
        return self._merge_measurements(batch, table, feed, former=table.iloc[:0])

    def _merge_readings(
        self, batch: Batch, rows: pd.DataFrame, feed: Feed, aggregation: Aggregation
    ) -> tuple[Merge, Merge]:
        """What the rows change in the measurements, and what in the readings."""
        log = Log(batch.label)
        with naming(batch.label):
            derivation = Deriver(self.lake.readings, batch.site, feed, aggregation, log).add(rows)
            if batch.check_power and len(derivation.measurements):
                log.notices += batch.check_power(derivation.measurements)
        batch.notices += [f"{batch.label}: {text}" for text in log.notices]
        self.readings |= derivation.readings.tables
        feed.readings = derivation.state
        # A file of plain measurements may have corrected what these rows give.
        measurements = self._without_outdated("measurements", batch, derivation.measurements)
        _remember_columns(feed, measurements)
        return self._merge_measurements(batch, measurements, feed, derivation.former), derivation.readings

    def _merge_measurements(self, batch: Batch, table: pd.DataFrame, feed: Feed, former: pd.DataFrame) -> Merge:
        """Plan to take the ``former`` values out, and to add ``table``."""
        measurements = self.lake.measurements
        if batch.scan and batch.scan.options_changed and len(table):
            former = pd.concat([former, self._rows_of_another_step(batch.site, table)]).drop_duplicates("time")
        planned = measurements.without(batch.site, former, table["time"]) if len(former) else {}
        if table.empty:
            return Merge(tables=planned)
        leaving = former["time"][~former["time"].isin(table["time"])] if planned else None
        grid = check_grid(self.lake, batch.site, table, feed, batch.label, batch.notices, leaving)
        if grid:
            feed.grid = (grid.step_ns, grid.first_ns)
        merge = measurements.merge(batch.site, table, ["time"], planned)
        merge.tables = planned | merge.tables
        return merge

    def _rows_of_another_step(self, site: str, table: pd.DataFrame) -> pd.DataFrame:
        """The stored rows between those of ``table`` and off their grid, which another resampling gave."""
        times = pd.DatetimeIndex(table["time"]).as_unit("ns")
        step_ns = step_of(times.asi8)
        if step_ns is None:
            return table.iloc[:0]
        stored = self.lake.measurements.read(site, since=times[0] - pd.Timedelta(step_ns))
        if stored.empty:
            return table.iloc[:0]
        on_grid_ns = times.asi8[~off_grid(times.asi8, step_ns)][0]
        is_off_grid = (pd.DatetimeIndex(stored["time"]).asi8 - on_grid_ns) % step_ns != 0
        is_between = stored["time"] < times[-1] + pd.Timedelta(step_ns)
        return stored[is_off_grid & is_between & ~stored["time"].isin(times)]

    def _ingest_time(self, batch: Batch) -> pd.Timestamp:
        """When a list of outages counts as received: at the time of the run, but never in the future.

        A replay cannot date it before the site's newest forecast, whose run would have found the file.
        """
        clock = pd.Timestamp.now("UTC")
        if batch.now is None:
            return clock
        last_issued = self.lake.last_issue_time(batch.site)
        return min(clock, max(batch.now, last_issued or batch.now))

    def _replace_rejected(self, batch: Batch) -> None:
        if batch.rejected is None:
            return
        path = self.lake.rejected.path(batch.kind, batch.site)
        stored = self.lake.rejected.load(path)
        files = {*batch.files, *map(batch.former_path, batch.files)}
        if batch.rejected.empty and (stored is None or files.isdisjoint(stored["file"].to_pylist())):
            return
        rows = batch.rejected
        if stored is not None:
            earlier = stored.to_pandas()
            rows = pd.concat([earlier[~earlier["file"].isin(files)], rows])
        types = dict.fromkeys(REJECTED_COLUMNS, "string") | {"line": "Int64"}
        rows = rows.reindex(columns=list(REJECTED_COLUMNS)).astype(types).drop_duplicates()
        table = with_site(batch.site, rows.sort_values(list(REJECTED_COLUMNS)))
        if stored is None or not stored.equals(table):
            self.rejected[path] = table


def _check_case_differs(what: str, names: Sequence[str], known: Sequence[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    for name in names:
        other = spellings.setdefault(name.casefold(), name)
        if other != name:
            raise ConfigError(
                f"The {what} '{name}' and '{other}' differ only in case, which some disks ignore; use one."
            )


def _report_blanks(batch: Batch, count: int) -> None:
    if count > 0:
        batch.notices.append(
            f"{batch.label}: it is blank where the lake has {counted(count, 'value')}. A blank erases nothing, so they "
            "stay; if they are wrong, take their period out with wind remove, and ingest the file again."
        )


def _remember_columns(feed: Feed, stored: pd.DataFrame) -> None:
    if len(stored):
        feed.columns = list(dict.fromkeys([*feed.columns, *stored.columns]))


def _remember(feed: Feed, batch: Batch) -> None:
    if batch.options is not None:
        feed.options = dict(batch.options)
    if batch.kind == "weather" and len(batch.table):
        feed.configured = batch.configured
    feed.date_order = batch.date_order or feed.date_order
    if batch.scan:
        feed.future_files = batch.future_files()
        vanished = [path for path in feed.files if path not in batch.scan.present]
        forgotten = {*vanished[:-VANISHED_FILES_KEPT], *map(batch.former_path, batch.scan.signatures)}
        forgotten -= batch.scan.signatures.keys()
        feed.files = {path: signature for path, signature in feed.files.items() if path not in forgotten}
        feed.files |= batch.scan.signatures
