"""Merging what the readers found into the lake, all or nothing."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from wind.core.errors import ConfigError
from wind.core.schema import DEFAULT_SOURCE
from wind.lake.admission import check_issue_times, on_feed_grid, without_impossible_times
from wind.lake.batch import Batch, BatchResult
from wind.lake.changes import PlannedChanges
from wind.lake.lake import Lake
from wind.lake.locks import lock
from wind.lake.records import Feed, SiteRecord

RESERVED_COLUMNS = ("site", "year", "source")
"""The lake's own columns, which a weather file must not overwrite."""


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
            _leave_out_removed(batch, record.feed(batch.kind, batch.source))
            if batch.kind != "availability" and not batch.table.empty:
                self._admit(batch, record.feed(batch.kind, batch.source))
        if any(batch.aggregation and batch.check_power for batch in batches) and not lake.sites():
            # Taking the lock creates the lake, which a refused first ingest must not leave behind.
            for batch in batches:
                PlannedChanges(lake, batch.kind).add(replace(batch, notices=[]))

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
            changes = PlannedChanges(self.lake, batches[0].kind)
            results = [changes.add(batch) for batch in batches]
            self.lake.store.write(changes.files())
        # A batch without columns only carries signatures.
        return [result for result, batch in zip(results, batches, strict=True) if len(batch.table.columns)]


def _leave_out_removed(batch: Batch, feed: Feed) -> None:
    """Take the rows out of a batch that ``wind remove`` has taken out of the lake."""
    for selection in batch.scan.removed if batch.scan else ():
        if batch.table.empty or not selection.takes_source(batch.source):
            continue
        if batch.aggregation:
            step_ms = feed.readings.step_ms if feed.readings else None
            was_removed = selection.of_readings(batch.table, batch.aggregation, step_ms)
        else:
            was_removed = selection.of_rows(batch.table)
        batch.table = batch.table[~was_removed].reset_index(drop=True)


def _check_case_differs(what: str, names: Sequence[str], known: Sequence[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    for name in names:
        other = spellings.setdefault(name.casefold(), name)
        if other != name:
            raise ConfigError(
                f"The {what} '{name}' and '{other}' differ only in case, which some disks ignore; use one."
            )
