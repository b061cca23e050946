"""What some batches change in the lake: rows, corrections, rejections and the sites' records."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.steps import off_grid, step_of
from wind.core.wording import counted
from wind.lake.admission import check_grid
from wind.lake.batch import Batch, BatchResult
from wind.lake.lake import Lake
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


class PlannedChanges:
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
        outdated_cells = np.zeros(0, int)
        if table is not batch.table:
            outdated_cells = (table.isna() & batch.table.notna()).sum(axis=1).to_numpy()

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
            _report_blanks(batch, as_written.kept_under_blanks - int(outdated_cells.sum()))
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
            outdated=int(np.count_nonzero(outdated_cells)),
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
