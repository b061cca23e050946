"""Declared outages and limits, as a journal: a correction is a further row, so what was known earlier stays.

Each file that changes something adds a ``batch``. Beside a declaration's own columns, a row has:

- ``ingested``, from which it counts in live runs if it has no ``known_from``;
- ``late``, if it amends a period that was under way, and so counts from ``ingested`` whatever it claims;
- ``role``: ``declared`` by its file, ``repeated`` from another, or ``restated`` by the lake, to say what stands in
  place of a row that was taken back. A blank ``available_kw`` there is the full capacity;
- ``listed`` while its file still has it, and ``withdrawn`` once it has been taken back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from wind.core.availability import COLUMNS
from wind.lake.dataset import Dataset, Span
from wind.lake.series import Merge, with_site
from wind.lake.store import Store

_TIMES = ("start", "end", "known_from", "ingested")
_UNDATED = pd.NaT.value
"""Times are nanoseconds here, and this one sorts before all others."""


@dataclass
class JournalRow:
    """A row of the journal."""

    start: int
    end: int
    available_kw: float
    known_from: int
    kind: str
    ingested: int
    batch: int
    file: str
    role: Literal["declared", "repeated", "restated"] = "declared"
    late: bool = False
    listed: bool = True
    withdrawn: bool = False

    @property
    def says(self) -> tuple[object, ...]:
        """What was declared."""
        return self.kind, self.start, self.end, self.available_kw, self.known_from

    @property
    def order(self) -> tuple[int, int, float]:
        """Of entries that overlap, the greatest stands."""
        dated = self.known_from != _UNDATED and not self.late
        return self.known_from if dated else max(self.known_from, self.ingested), self.batch, -self.available_kw


def _entries(table: pd.DataFrame) -> list[JournalRow]:
    ticks = {name: pd.DatetimeIndex(table[name]).as_unit("ns").asi8 for name in _TIMES if len(table)}
    return [JournalRow(**row) for row in table.assign(**ticks).to_dict("records")]


def _table(entries: list[JournalRow]) -> pd.DataFrame:
    table = pd.DataFrame(map(vars, entries), columns=[field.name for field in fields(JournalRow)])
    times = {name: pd.DatetimeIndex(table[name].to_numpy(np.int64).view("M8[ns]"), tz="UTC") for name in _TIMES}
    return table.assign(**times).astype({"available_kw": float})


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
            period = replace(old, start=max(old.start, now), ingested=now, late=old.known_from != _UNDATED)
        else:
            continue
        old.withdrawn = True
        if period.start < period.end:
            yield period


class AvailabilityJournal(Dataset):
    """The files ``availability/year=YEAR/SITE.parquet``, by the year of ``ingested``."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "availability", "year")

    def _load(self, site: str, since: pd.Timestamp | None = None) -> list[JournalRow]:
        rows = self.read_files((self.path(year, site) for year in self.partitions()), span=Span("end", since))
        return sorted(_entries(rows.drop(columns="site", errors="ignore")), key=lambda entry: entry.batch)

    def merge(
        self, site: str, file: str, rows: pd.DataFrame, now: pd.Timestamp, *, whole: bool, former_file: str
    ) -> Merge:
        """Plan to add a file's rows. If it is the ``whole`` list, coming periods that it has dropped are cancelled.

        ``former_file`` is the path under which the file was last read, which differs if it has been moved.
        """
        stored = self._load(site)
        merge = Merge()
        marks = [(entry.file, entry.listed, entry.withdrawn) for entry in stored]
        for entry in stored:
            if entry.file == former_file:
                entry.file = file
        batch = 1 + max((entry.batch for entry in stored), default=0)
        own = _entries(rows[list(COLUMNS)].drop_duplicates().assign(ingested=now, batch=batch, file=file))
        says = {entry.says for entry in own}
        listed = {e.says for e in stored if e.file == file and e.listed}
        overlapping = _finder([entry for entry in stored if entry.role != "repeated"])
        for entry in own:
            others = overlapping(entry)
            same = max((e.batch for e in others if e.says == entry.says and not e.withdrawn), default=0)
            if entry.says in listed or (same and all(e.batch <= same or e.says in says for e in others)):
                entry.role = "repeated"
                merge.unchanged += 1
                continue
            outdated = [e for e in others if e.known_from != _UNDATED and entry.known_from in (_UNDATED, e.known_from)]
            entry.late = any(entry.ingested < other.end for other in outdated)
            merge.corrected += bool(others)
            merge.added += not others
        periods = list(_taken_back(own, stored, file, now.value, whole))
        merge.corrected += sum(period.batch < batch for period in periods)
        journal = [*stored, *(entry for entry in own if entry.says not in listed)]
        standing = _finder([entry for entry in journal if entry.role != "restated" and not entry.withdrawn])
        for period in periods:
            known = [entry for entry in standing(period) if entry.order[0] <= period.order[0]]
            for piece, covering in _pieces(period, known):
                kw = max(covering, key=lambda entry: entry.order).available_kw if covering else np.nan
                journal.append(replace(piece, available_kw=kw, batch=batch, role="restated", listed=False))
        if marks != [(entry.file, entry.listed, entry.withdrawn) for entry in journal]:
            for year, table in (all_rows := _table(journal)).groupby(all_rows["ingested"].dt.year):
                merge.tables[self.path(year, site)] = with_site(site, table)
        return merge

    def read(
        self,
        site: str,
        full_kw: float,
        floor: Callable[[pd.Timestamp], pd.Timestamp],
        in_advance: bool = False,
        since: pd.Timestamp | None = None,
    ) -> pd.DataFrame | None:
        """The table that a ``Site`` takes, without periods that ended before ``since``.

        A row without ``known_from`` is known ``in_advance``, or else from the ``floor`` of when it was ingested, which
        is the issue time of the run that ingested it.
        """
        groups: dict[int, list[JournalRow]] = {}
        for entry in self._load(site, since):
            if entry.role != "repeated":
                if entry.late or (entry.known_from == _UNDATED and not in_advance):
                    entry.known_from = max(entry.known_from, floor(pd.Timestamp(entry.ingested, tz="UTC")).value)
                groups.setdefault(entry.known_from, []).append(entry)
        entries = []
        for group in groups.values():
            # Among rows known at one time, a Site takes the lowest. Here the later file stands.
            overlapping = _finder(group)
            for entry in group:
                later = [other for other in overlapping(entry) if other.batch > entry.batch]
                entries += [piece for piece, covering in _pieces(entry, later) if not covering]
        entries = [entry for entry in entries if entry.known_from != _UNDATED or not np.isnan(entry.available_kw)]
        return _table(entries)[list(COLUMNS)].fillna({"available_kw": full_kw}) if entries else None
