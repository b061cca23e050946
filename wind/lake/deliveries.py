"""Merging what the readers found into the lake, all or nothing."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError
from wind.core.schema import DEFAULT_SOURCE
from wind.lake.admission import FUTURE, check_grid, check_issue_times, without_strays
from wind.lake.lake import Feed, Kind, Lake, SiteRecord
from wind.lake.locks import lock
from wind.lake.series import Merge, with_site
from wind.lake.store import to_json
from wind.readers.outcome import REJECTED_COLUMNS

_VANISHED_KEPT = 100
"""Source files that are remembered after they have gone, in case they come back."""


@dataclass
class Delivery:
    """One site's share of some files or of a fetch, and what it is to remember of them."""

    site: str
    kind: Kind
    table: pd.DataFrame
    files: Sequence[str] = ()
    """The files' names as ``rejected`` gives them. Their earlier rejected rows are replaced."""
    rejected: pd.DataFrame | None = None
    source: str = DEFAULT_SOURCE
    options: Mapping[str, Any] | None = None
    capacity_kw: float | None = None
    date_order: str | None = None
    notices: list[str] = field(default_factory=list)
    now: pd.Timestamp | None = None
    """When availability was ingested, if not by the clock."""
    signatures: Mapping[str, str] = field(default_factory=dict)
    """Of the files, if they are configured sources."""
    present: Collection[str] = ()
    """All the files that those sources name at present."""
    again: bool = False
    """Whether the files have been read before, so that their old values must not undo later corrections."""
    by: str = ""
    """What a correction is put down to. Only the same can take it back by being read again."""
    overruled: Sequence[pd.DataFrame] = ()
    """Values in the files that lost to those of another of them."""
    grid: tuple[int, int] | None = None


@dataclass
class Ingested:
    """What an ingest changed for one site."""

    site: str
    kind: str
    added: int
    corrected: int
    unchanged: int
    rejected: int
    notices: list[str]
    source: str = DEFAULT_SOURCE
    outdated: int = 0
    """Rows with a value that a later file has corrected."""
    future: list[str] = field(default_factory=list)
    """The files that had rows stamped in the future, which were rejected."""

    def summary(self) -> str:
        """One line for the user."""
        rows = "rows" if self.kind == "measurements" else f"{self.kind} rows"
        source = "" if self.source == DEFAULT_SOURCE else f" of {self.source}"
        outdated = f"; {self.outdated:,} stay as another file corrected them" if self.outdated else ""
        return (
            f"{self.site}: {self.added:,} new {rows}{source}, {self.corrected:,} corrected, "
            f"{self.unchanged:,} unchanged, {self.rejected:,} rejected{outdated}"
        )


def _rejected(lake: Lake, delivery: Delivery) -> dict[str, pa.Table]:
    if delivery.rejected is None:
        return {}
    path = lake.rejected.path(delivery.kind, delivery.site)
    stored = lake.rejected.load(path)
    if delivery.rejected.empty and (stored is None or set(delivery.files).isdisjoint(stored["file"].to_pylist())):
        return {}
    parts = [] if stored is None else [(rows := stored.to_pandas())[~rows["file"].isin(delivery.files)]]
    rows = pd.concat([*parts, delivery.rejected]).reindex(columns=list(REJECTED_COLUMNS))
    rows = rows.astype({**dict.fromkeys(REJECTED_COLUMNS, "string"), "line": "Int64"}).drop_duplicates()
    table = with_site(delivery.site, rows.sort_values(list(REJECTED_COLUMNS)))
    return {} if stored is not None and stored.equals(table) else {path: table}


def _check_distinct(what: str, names: Sequence[str], known: Sequence[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    for name in names:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            raise ConfigError(
                f"The {what} '{name}' and '{other}' differ only in case, which some disks ignore; use one."
            )


def _merge(lake: Lake, delivery: Delivery, corrections: Mapping[str, pa.Table]) -> tuple[Merge, int]:
    """What the rows would change, and how many of them hold a value that has since been corrected."""
    site, table, outdated = delivery.site, delivery.table, 0
    if delivery.kind == "availability":
        now = delivery.now or pd.Timestamp.now("UTC")
        return lake.availability.merge(site, delivery.files[0], table, now, whole=bool(delivery.signatures)), 0
    if table.empty:
        return Merge(), 0
    if delivery.again:
        table = lake.corrections.without_outdated(delivery.kind, site, delivery.source, table, delivery.by, corrections)
        if table is not delivery.table:
            outdated = int(np.any(table.isna().to_numpy() != delivery.table.isna().to_numpy(), axis=1).sum())
    if delivery.kind == "weather":
        return lake.weather.merge_source(site, delivery.source, table), outdated
    return lake.measurements.merge(site, table, ["time"]), outdated


def _account(delivery: Delivery, merge: Merge, outdated: int) -> Ingested:
    counts = merge.added, merge.corrected, merge.unchanged
    result = Ingested(delivery.site, delivery.kind, *counts, 0, delivery.notices, delivery.source, outdated)
    if (rows := delivery.rejected) is not None and len(rows):
        result.rejected, result.future = len(rows), sorted(set(rows["file"][rows["reason"] == FUTURE]))
    return result


def _remember(feed: Feed, delivery: Delivery) -> None:
    if delivery.options is not None:
        feed.options = dict(delivery.options)
    if len(delivery.table):
        feed.columns = list(dict.fromkeys([*feed.columns, *delivery.table.columns]))
    feed.date_order, feed.grid = delivery.date_order or feed.date_order, delivery.grid or feed.grid
    if delivery.signatures:
        forgotten = set([path for path in feed.files if path not in delivery.present][:-_VANISHED_KEPT])
        feed.files = {path: seen for path, seen in feed.files.items() if path not in forgotten}
        feed.files |= delivery.signatures


class Arrival:
    """Deliveries of one kind that have been checked against the lake. Nothing has been written yet."""

    def __init__(self, lake: Lake, deliveries: Sequence[Delivery]) -> None:
        self.lake, self.deliveries = lake, deliveries
        records = {delivery.site: lake.record(delivery.site) for delivery in deliveries}
        if SiteRecord() in records.values():
            _check_distinct("sites", list(records), lake.sites())
        for delivery in deliveries:
            record, named = records[delivery.site], ", ".join(delivery.files[:3]) or delivery.source
            _check_distinct("weather sources", [delivery.source], [DEFAULT_SOURCE, *record.sources])
            feed = record.feed(delivery.kind, delivery.source)
            if delivery.kind == "availability" or delivery.table.empty:
                continue
            if delivery.files:
                delivery.table, strays = without_strays(delivery.table, feed, named, delivery.notices)
            if delivery.files and strays is not None:
                strays = strays.assign(file=delivery.files[0] if len(delivery.files) == 1 else named)
                delivery.rejected = pd.concat([delivery.rejected, strays], ignore_index=True)
            if delivery.kind == "weather":
                check_issue_times(delivery.table, feed, named, delivery.site)
                # These names belong to the lake's own columns.
                own = {name: f"weather_{name}" for name in delivery.table if name.lower() in ("site", "year", "source")}
                delivery.table = delivery.table.rename(columns=own)
            elif len(delivery.table):
                delivery.grid = check_grid(lake, delivery.site, delivery.table, feed, named, delivery.notices)

    def store(self) -> list[Ingested]:
        """Merge them all, or none; files of availability in turn. No file is written that would stay the same."""
        if self.deliveries[0].kind == "availability":
            return [result for delivery in self.deliveries for result in self._store([delivery])]
        return self._store(self.deliveries)

    def _store(self, deliveries: Sequence[Delivery]) -> list[Ingested]:
        lake, results = self.lake, []
        tables: dict[str, pa.Table] = {}
        rejected: dict[str, pa.Table] = {}
        corrections: dict[str, pa.Table] = {}
        with lock(lake.store, "ingest"):
            records = {delivery.site: lake.record(delivery.site) for delivery in deliveries}
            before = {site: record.model_dump() for site, record in records.items()}
            for delivery in deliveries:
                site, kind, record = delivery.site, delivery.kind, records[delivery.site]
                lake.corrections.note(kind, site, delivery.source, delivery.overruled, "", corrections)
                merge, outdated = _merge(lake, delivery, corrections)
                tables |= merge.tables
                rejected |= _rejected(lake, delivery)
                if delivery.files:
                    lake.corrections.note(kind, site, delivery.source, merge.replaced, delivery.by, corrections)
                record.capacity_kw = delivery.capacity_kw or record.capacity_kw
                _remember(record.feed(kind, delivery.source), delivery)
                if len(delivery.table.columns):
                    results.append(_account(delivery, merge, outdated))
            after = {site: record.model_dump() for site, record in records.items()}
            remembered = {lake.record_path(site): to_json(own) for site, own in after.items() if own != before[site]}
            # What a correction replaces is noted before it is lost. The records come last: a killed ingest is not
            # remembered, so the next run repeats it.
            files = lake.corrections.prepare(corrections) | getattr(lake, kind).prepare(tables)
            lake.store.write(files | lake.rejected.prepare(rejected) | remembered)
        return results
