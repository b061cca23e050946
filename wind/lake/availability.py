"""Declared outages and limits, as a journal: a correction is a further row, so what was known earlier stays.

This module keeps the files, and the plain rows: those of the whole site outside any notice, of which a later one hides
an earlier. ``notices`` keeps the others, and ``journal`` describes a row.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from wind.core.outage_lists import CANCELLED, COLUMNS, NOTICE_COLUMNS, with_all_columns
from wind.lake.dataset import Dataset
from wind.lake.journal import UNDATED, Floor, JournalRow, journal_rows, journal_table
from wind.lake.notices import as_declared, merge_notices
from wind.lake.series import Merge, with_site
from wind.lake.store import Store


def _finder(entries: list[JournalRow]) -> Callable[[JournalRow], list[JournalRow]]:
    """A function that gives those of ``entries`` that overlap an entry and are of its kind."""
    starts, ends = (np.array([getattr(entry, side) for entry in entries], np.int64) for side in ("start", "end"))

    def overlapping(entry: JournalRow) -> list[JournalRow]:
        found = np.flatnonzero((starts < entry.end) & (ends > entry.start))
        return [entries[index] for index in found if entries[index].kind == entry.kind]

    return overlapping


def _pieces(entry: JournalRow, others: list[JournalRow]) -> Iterator[tuple[JournalRow, list[JournalRow]]]:
    """``entry`` cut where one of ``others`` starts or ends, each piece with those that cover it."""
    cuts = {time for other in (entry, *others) for time in (other.start, other.end) if entry.start <= time <= entry.end}
    for start, end in pairwise(sorted(cuts)):
        yield replace(entry, start=start, end=end), [other for other in others if other.start <= start < other.end]


def _taken_back(
    own: list[JournalRow], stored: list[JournalRow], file: str, now: int, whole: bool
) -> Iterator[JournalRow]:
    """The periods that a file with the rows ``own`` takes back, by shortening a row or by leaving it out."""
    says = {entry.says for entry in own}
    starts = {(e.kind, e.start): e for e in own if e.role == "declared"}
    for old in stored:
        if old.role == "restated" or old.says in says:
            continue
        dropped = old.file == file and old.listed
        new = starts.get((old.kind, old.start))
        old.listed &= not dropped
        if old.withdrawn:
            continue
        if new and new.order > old.order and (dropped or new.available_kw == old.available_kw):
            period = replace(new, start=new.end, end=old.end)
        elif dropped and whole and old.end > now:
            # What is past stays: a list of coming outages drops those that are over.
            period = replace(old, start=max(old.start, now), ingested=now, late=old.known_from != UNDATED)
        else:
            continue
        old.withdrawn = True
        if period.start < period.end:
            yield period


def _cancelled(cancellations: list[JournalRow], stored: list[JournalRow]) -> Iterator[JournalRow]:
    """The periods that a file takes back by giving their rows again as cancelled."""
    by_period = {(row.kind, row.start, row.end): row for row in cancellations}
    for old in stored:
        new = by_period.get((old.kind, old.start, old.end))
        if new is None or old.role == "restated" or old.withdrawn or UNDATED < new.known_from < old.known_from:
            continue
        old.withdrawn = True
        late = old.is_dated and new.known_from <= old.known_from and new.ingested < old.end
        yield replace(old, known_from=max(old.known_from, new.known_from), ingested=new.ingested, late=late)


def _compare(own: list[JournalRow], stored: list[JournalRow], listed: set[tuple[object, ...]], merge: Merge) -> None:
    """Mark those of a file's plain rows that repeat or amend stored ones, and count them in ``merge``."""
    says = {entry.says for entry in own}
    overlapping = _finder([entry for entry in stored if entry.role != "repeated"])
    for entry in own:
        others = overlapping(entry)
        same = max((e.batch for e in others if e.says == entry.says and not e.withdrawn), default=0)
        if entry.says in listed or (same and all(e.batch <= same or e.says in says for e in others)):
            entry.role = "repeated"
            merge.unchanged += 1
            continue
        outdated = [e for e in others if e.is_dated and entry.known_from in (UNDATED, e.known_from)]
        entry.late = any(entry.ingested < other.end for other in outdated)
        if others:
            merge.corrected += 1
        else:
            merge.added += 1


def _restated(periods: list[JournalRow], plain: list[JournalRow], batch: int) -> Iterator[JournalRow]:
    """What stands in the periods that have been taken back: the rows that they hid, or the full capacity."""
    standing = _finder([entry for entry in plain if entry.role != "restated" and not entry.withdrawn])
    for period in periods:
        known = [entry for entry in standing(period) if entry.order[0] <= period.order[0]]
        for piece, covering in _pieces(period, known):
            kw = max(covering, key=lambda entry: entry.order).available_kw if covering else np.nan
            yield replace(piece, available_kw=kw, batch=batch, role="restated", listed=False, withdrawn=False)


def _plain_as_declared(plain: list[JournalRow], floor: Floor, in_advance: bool) -> list[JournalRow]:
    groups: dict[int, list[JournalRow]] = {}
    for entry in plain:
        if entry.role != "repeated":
            entry.known_from = entry.counts_from(floor, in_advance)
            groups.setdefault(entry.known_from, []).append(entry)
    entries = []
    for group in groups.values():
        # Among rows known at one time, a Site takes the lowest. Here the later file stands.
        overlapping = _finder(group)
        for entry in group:
            later = [other for other in overlapping(entry) if other.batch > entry.batch]
            entries += [piece for piece, covering in _pieces(entry, later) if not covering]
    return [entry for entry in entries if entry.is_dated or not np.isnan(entry.available_kw)]


def _marks(entries: list[JournalRow]) -> list[tuple[str, bool, bool]]:
    """What a merge may change in a stored row."""
    return [(entry.file, entry.listed, entry.withdrawn) for entry in entries]


class AvailabilityJournal(Dataset):
    """The files ``availability/year=YEAR/SITE.parquet``, by the year of ``ingested``."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "availability", "year")

    def _load(self, site: str, since: pd.Timestamp | None = None) -> list[JournalRow]:
        rows = self.read_files(self.path(year, site) for year in self.partitions())
        if since is not None and len(rows):
            is_wanted = rows["end"] >= since
            if "notice" in rows:
                # A revision that ends earlier still replaces the one before it.
                notices = set(rows["notice"][is_wanted].dropna()) - {""}
                is_wanted |= rows["notice"].isin(notices)
            rows = rows[is_wanted]
        return sorted(journal_rows(rows.drop(columns="site", errors="ignore")), key=lambda entry: entry.batch)

    def merge(
        self, site: str, file: str, rows: pd.DataFrame, now: pd.Timestamp, *, whole: bool, former_file: str
    ) -> Merge:
        """Plan to add a file's rows. If it is the ``whole`` list, coming periods that it has dropped are cancelled.

        ``former_file`` is the path under which the file was last read, which differs if it has been moved.
        """
        stored = self._load(site)
        marks = _marks(stored)
        for entry in stored:
            if entry.file == former_file:
                entry.file = file
        batch = 1 + max((entry.batch for entry in stored), default=0)
        own = journal_rows(with_all_columns(rows).drop_duplicates().assign(ingested=now, batch=batch, file=file))

        merge = Merge()
        stored_others = [entry for entry in stored if not entry.is_plain]
        own_others = [entry for entry in own if not entry.is_plain]
        added_others = merge_notices(stored_others, own_others, merge, file=file, now=now.value, whole=whole)
        cancellations = [row for row in added_others if row.status == CANCELLED and not row.notice and not row.unit]

        stored_plain = [entry for entry in stored if entry.is_plain]
        own_plain = [entry for entry in own if entry.is_plain]
        listed = {entry.says for entry in stored_plain if entry.file == file and entry.listed}
        _compare(own_plain, stored_plain, listed, merge)
        cancelled = list(_cancelled(cancellations, stored_plain))
        taken_back = list(_taken_back(own_plain, stored_plain, file, now.value, whole))
        merge.corrected += sum(period.batch < batch for period in taken_back)
        added_plain = [entry for entry in own_plain if entry.says not in listed]
        restated = _restated([*cancelled, *taken_back], [*stored_plain, *added_plain], batch)

        journal = [*stored, *added_others, *added_plain, *restated]
        if _marks(journal) != marks:
            table = journal_table(journal)
            for year, of_year in table.groupby(table["ingested"].dt.year):
                merge.tables[self.path(year, site)] = with_site(site, of_year)
        return merge

    def read(
        self, site: str, full_kw: float, floor: Floor, in_advance: bool = False, since: pd.Timestamp | None = None
    ) -> pd.DataFrame | None:
        """The table that a ``Site`` takes, without periods and notices that ended before ``since``.

        A row without ``known_from`` is known ``in_advance``, or else from the ``floor`` of when it was ingested, which
        is the issue time of the run that ingested it.
        """
        stored = self._load(site, since)
        entries = _plain_as_declared([entry for entry in stored if entry.is_plain], floor, in_advance)
        entries += as_declared([entry for entry in stored if not entry.is_plain], floor, in_advance)
        if not entries:
            return None
        table = journal_table(entries).filter([*COLUMNS, *NOTICE_COLUMNS])
        return table.fillna({"available_kw": full_kw}).drop_duplicates(ignore_index=True)
