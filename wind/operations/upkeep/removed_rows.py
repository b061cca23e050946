"""Planning to take a site's rows out of their tables, and to make its record tell of those that are left."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from wind.core.measurements import infer_grid
from wind.core.schema import DEFAULT_SOURCE
from wind.core.state import Array
from wind.lake import Lake
from wind.lake.dataset import Dataset, conform, encode, to_arrow
from wind.lake.edits import LakeEdit
from wind.lake.readings import milliseconds
from wind.lake.records import Feed, FeedKind, SiteRecord
from wind.lake.removed import RowSelection, row_times
from wind.lake.site_files import files_in
from wind.readers.aggregation import TURBINE

Chooser = Callable[[pd.DataFrame], Array]
"""Says which of a file's rows go."""


@dataclass
class RemovedRows:
    """The rows that go from one feed."""

    kind: FeedKind
    table: pd.DataFrame
    """As ``wind ingest`` reads them."""
    first: pd.Timestamp
    last: pd.Timestamp
    source: str = DEFAULT_SOURCE

    @property
    def file_name(self) -> str:
        """Of the file that keeps them."""
        return f"weather-{self.source}.parquet" if self.kind == "weather" else f"{self.kind}.parquet"


@dataclass
class RowSplit:
    """The rows of some files that go, and those that stay. Neither has the column ``site``."""

    going: pd.DataFrame
    staying: pd.DataFrame


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True).drop(columns="site") if tables else pd.DataFrame()


def take_out(
    edit: LakeEdit, table: Dataset, paths: Iterable[str], choose: Chooser, *, drop_blank_columns: bool = False
) -> RowSplit:
    """Plan to rewrite files without the chosen rows. A file that is left with none is deleted."""
    going = []
    staying = []
    for path in paths:
        stored = table.load(path)
        schema = table.schema_of(path)
        if not stored or schema is None:
            continue
        rows = stored.to_pandas(use_threads=False)
        goes = choose(rows)
        left = stored.filter(~goes)
        if goes.all():
            edit.deletions.append(path)
        elif goes.any():
            if drop_blank_columns:
                left = left.select([name for name in left.column_names if left[name].null_count < len(left)])
            edit.writes[path] = conform(left, schema)
        going.append(rows[goes])
        staying.append(rows.loc[~goes, left.column_names])
    return RowSplit(_joined(going), _joined(staying))


def _note_what_stays(feed: Feed, staying: pd.DataFrame) -> None:
    """A feed without rows forgets how its files were read, since that may have been the mistake."""
    feed.columns = [column for column in feed.columns if column in staying]
    if staying.empty:
        feed.options = {}
        feed.date_order = None
        feed.future_files = []


def _with_corrections(journal: pd.DataFrame, chosen: Array) -> Array:
    """``chosen`` and the rows that belong with them: a row that was taken back, and what was restated in its place."""
    is_linked = ((journal["role"] == "restated") | journal["withdrawn"]).to_numpy()
    if "notice" in journal:
        is_linked = is_linked & (journal["notice"].fillna("") == "").to_numpy()
    chosen = chosen.copy()
    unvisited = list(chosen.nonzero()[0])
    while unvisited:
        row = journal.iloc[unvisited.pop()]
        overlaps = (journal["start"] < row["end"]) & (journal["end"] > row["start"]) & (journal["kind"] == row["kind"])
        found = overlaps.to_numpy() & is_linked & ~chosen
        chosen |= found
        unvisited += list(found.nonzero()[0])
    return chosen


@dataclass
class RowRemover:
    """Adds the removal of some rows to ``edit``, and changes ``record`` to match."""

    lake: Lake
    site: str
    selection: RowSelection
    record: SiteRecord
    edit: LakeEdit
    full_kw: float
    """The site's capacity, which stands in the kept rows where a limit was taken back."""
    kept_in: str
    """The folder that takes the readings, since a mean or a sum does not give them back."""

    def plan(self) -> list[RemovedRows]:
        """What goes from each feed that loses rows."""
        kind = self.selection.kind
        if kind == "measurements":
            removed = self._measurements()
        elif kind == "weather":
            removed = self._weather()
        else:
            removed = self._availability()
        has_rows = self.record.weather_sources() if kind == "weather" else self.record.feed(kind).columns
        if not has_rows:
            self.edit.deletions.append(self.lake.rejected.path(kind, self.site))
        return removed

    def _forget_corrections(self, kind: str, choose: Chooser) -> None:
        """What was noted as replaced would keep a right file's values out when it is read again."""
        corrections = self.lake.corrections
        take_out(self.edit, corrections, [corrections.path(kind, self.site)], choose)

    def _measurements(self) -> list[RemovedRows]:
        table = self.lake.measurements
        split = take_out(self.edit, table, files_in(table, self.site), self.selection.of_rows, drop_blank_columns=True)
        if split.going.empty:
            return []
        feed = self.record.measurements
        _note_what_stays(feed, split.staying)
        feed.grid = None
        if len(split.staying) > 1:
            step, first = infer_grid(pd.DatetimeIndex(split.staying["time"]))
            feed.grid = (step.value, first.value)
        self._forget_corrections("measurements", lambda cells: self.selection.of_times(cells["time"]))
        self._readings(feed)
        times = split.going["time"]
        return [RemovedRows("measurements", split.going, times.min(), times.max())]

    def _readings(self, feed: Feed) -> None:
        """Take out the rows from which the next ingest would derive the removed measurements again."""
        state = feed.readings
        if state is None:
            return
        table = self.lake.readings
        split = take_out(
            self.edit,
            table,
            files_in(table, self.site),
            lambda rows: self.selection.of_readings(rows, state.aggregation, state.step_ms),
        )
        if len(split.going):
            self.edit.writes[f"{self.kept_in}/readings.parquet"] = encode(to_arrow(split.going))
            self._forget_corrections("readings", lambda cells: cells["time"].isin(split.going["time"]).to_numpy())
        if split.staying.empty:
            feed.readings = None
            return
        state.last_ms = int(milliseconds(split.staying["time"]).max())
        if TURBINE in split.staying:
            state.turbines = sorted(split.staying[TURBINE].unique())

    def _weather(self) -> list[RemovedRows]:
        table = self.lake.weather
        paths_by_source: dict[str, list[str]] = {}
        for year in table.partitions():
            for source, path in [(DEFAULT_SOURCE, table.path(year, self.site)), *table.named_files(self.site, year)]:
                if self.selection.takes_source(source):
                    paths_by_source.setdefault(source, []).append(path)

        removed = []
        for source, paths in sorted(paths_by_source.items()):
            split = take_out(self.edit, table, paths, self.selection.of_rows, drop_blank_columns=True)
            if len(split.going):
                _note_what_stays(self.record.feed("weather", source), split.staying)
                times = row_times(split.going)
                rows = split.going.assign(source=source)
                removed.append(RemovedRows("weather", rows, times.min(), times.max(), source))

        def is_of_removed_row(cells: pd.DataFrame) -> Array:
            of_source = cells["source"].isin([rows.source for rows in removed]).to_numpy()
            return of_source & self.selection.of_times(cells["issue_time"].fillna(cells["time"]))

        self._forget_corrections("weather", is_of_removed_row)
        return removed

    def _availability(self) -> list[RemovedRows]:
        table = self.lake.availability
        paths = files_in(table, self.site)
        journal = table.read_files(paths)
        if journal.empty:
            return []
        # A notice may have rows in several files, which go by the year of ingest, so all are looked at together.
        goes = _with_corrections(journal, self.selection.of_rows(journal))
        if not goes.any():
            return []
        years = journal["ingested"].dt.year.to_numpy()
        split = take_out(self.edit, table, paths, lambda rows: goes[years == rows["ingested"].iloc[0].year])
        _note_what_stays(self.record.availability, split.staying)

        declared = table.read(self.site, self.full_kw, lambda time: time, in_advance=True)
        kept = pd.DataFrame() if declared is None else declared[self.selection.of_rows(declared)]
        dated = split.going.dropna(subset=["start", "end"])
        # A cancellation may name only its notice.
        first = dated["start"].min() if len(dated) else split.going["ingested"].min()
        last = dated["end"].max() if len(dated) else first
        return [RemovedRows("availability", kept.dropna(axis=1, how="all"), first, last)]
