"""What declared outages, derating and set points leave of a site, by what was known at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.outage_lists import ACTIVE, KINDS, LIMIT, OUTAGE
from wind.core.periods import FOREVER, Intervals, Period, nanoseconds
from wind.core.state import Array

IN_ADVANCE = pd.NaT.value
"""The ``known_from`` of what has always been known, in epoch nanoseconds."""
NEVER = FOREVER.value
"""The ``known_until`` of a row that nothing has replaced."""


class Declaration(NamedTuple):
    """One row of an availability table, which stands from ``known_from`` up to ``known_until``.

    Times are epoch nanoseconds.
    """

    start: int
    end: int
    known_from: int
    kind: str
    available_kw: float
    known_until: int = NEVER
    part: str = ""
    """Blank for the whole site."""
    normal_kw: float = 0.0
    """The part's full power."""
    notice: str = ""

    def stands_at(self, times: Array | int) -> Array:
        """Whether the row was known, and not yet replaced, at each time."""
        return np.asarray((self.known_from <= times) & (times < self.known_until))


class _Version(NamedTuple):
    """What decides whether one row replaces another of the same subject."""

    revision: float | None
    known_from: int
    is_cancelled: bool

    def replaces(self, other: "_Version", *, of_notice: bool) -> bool:
        is_later = self.known_from > other.known_from
        if not of_notice:
            return is_later and self.is_cancelled
        if self.revision is None or other.revision is None:
            return is_later
        if self.revision == other.revision:
            return is_later and self.is_cancelled
        return self.revision > other.revision


def _subject(row: Declaration) -> tuple[object, ...]:
    """What a revision or a cancellation refers to: a notice, or without one a period of a part."""
    return (row.notice,) if row.notice else (row.part, row.kind, row.start, row.end)


def _until_replaced(rows: Sequence[Declaration], versions: Sequence[_Version]) -> Iterator[Declaration]:
    """The rows that ever stand, each up to the time when the first that replaces it became known."""
    versions_of: dict[tuple[object, ...], set[_Version]] = defaultdict(set)
    for row, version in zip(rows, versions, strict=True):
        versions_of[_subject(row)].add(version)
    for row, version in zip(rows, versions, strict=True):
        if version.is_cancelled:
            continue
        others = versions_of[_subject(row)]
        replaced = [other.known_from for other in others if other.replaces(version, of_notice=bool(row.notice))]
        known_until = min([row.known_until, *replaced])
        if known_until > row.known_from:
            yield row._replace(known_until=known_until)


def _table_declarations(table: pd.DataFrame) -> list[Declaration]:
    columns = [nanoseconds(table[name]).tolist() for name in ("start", "end", "known_from")]
    columns += [table["kind"].tolist(), table["available_kw"].tolist()]
    if "notice" not in table:
        return [Declaration(*row) for row in zip(*columns, strict=True)]

    columns.append(nanoseconds(table["known_until"].fillna(FOREVER)).tolist())
    columns += [table["unit"].tolist(), table["normal_kw"].fillna(0).tolist(), table["notice"].tolist()]
    rows = [Declaration(*row) for row in zip(*columns, strict=True)]
    versions = [
        _Version(None if np.isnan(revision) else revision, row.known_from, status != ACTIVE)
        for row, revision, status in zip(rows, table["revision"].tolist(), table["status"].tolist(), strict=True)
    ]
    return list(_until_replaced(rows, versions))


def declarations(table: pd.DataFrame | None, closures: Sequence[Period]) -> list[Declaration]:
    """The rows of an ``availability_table`` that ever stand, in its order, and then a full outage for each closure."""
    rows = [] if table is None else _table_declarations(table)
    return rows + [Declaration(start.value, end.value, IN_ADVANCE, OUTAGE, 0.0) for start, end in closures]


class Restriction(NamedTuple):
    """What the declarations of one kind leave in each of some pieces of time."""

    site_kw: Array
    """What those of the whole site leave; infinite without one."""
    lost_kw: Array
    """The sum of the parts' losses."""

    def left_kw(self, rated_kw: Array) -> Array:
        """The lower of what the two leave of ``rated_kw``; infinite where nothing is declared."""
        left_by_parts = np.where(self.lost_kw > 0, np.maximum(rated_kw - self.lost_kw, 0), np.inf)
        return np.asarray(np.minimum(self.site_kw, left_by_parts))


@dataclass(frozen=True)
class Availability:
    """What had been declared about each of ``count`` intervals.

    An interval is cut into pieces wherever a declaration begins or ends inside it, so each piece has one outage and one
    set point. An interval that nothing was declared about has no pieces.
    """

    count: int
    interval: Array
    """The interval that each piece belongs to."""
    weight: Array
    """Each piece's share of its interval."""
    outages: Restriction
    limits: Restriction

    def _outage_kw(self, rated_kw: Array) -> Array:
        """The capacity that outages leave in each piece; infinite without one."""
        return self.outages.left_kw(rated_kw[self.interval])

    def _limit_kw(self, rated_kw: Array) -> Array:
        """The set point in each piece; infinite without one."""
        return self.limits.left_kw(rated_kw[self.interval])

    def apply(self, power_kw: Array, rated_kw: Array) -> None:
        """Turn what the whole site could give, (intervals, values), into what it may give. It changes ``power_kw``."""
        shares = np.minimum(self._outage_kw(rated_kw) / rated_kw[self.interval], 1)
        possible = power_kw[self.interval]
        given = np.minimum(possible * shares[:, None], self._limit_kw(rated_kw)[:, None])
        power_kw[self.interval] = 0
        np.add.at(power_kw, self.interval, given * self.weight[:, None])

    def most_kw(self, rated_kw: Array) -> Array:
        """The highest mean power of each interval. ``rated_kw`` may be infinite, and so may the result."""
        highest = np.minimum.reduce([rated_kw[self.interval], self._outage_kw(rated_kw), self._limit_kw(rated_kw)])
        return self._mean(highest, otherwise=rated_kw)

    def share(self, rated_kw: Array) -> Array:
        """The mean share of ``rated_kw`` that outages leave in each interval."""
        shares = np.minimum(self._outage_kw(rated_kw) / rated_kw[self.interval], 1)
        return self._mean(shares, otherwise=np.ones(self.count))

    def lowest_limit_kw(self, rated_kw: Array) -> Array:
        """The lowest set point in each interval; infinite without one."""
        lowest = np.full(self.count, np.inf)
        np.minimum.at(lowest, self.interval, self._limit_kw(rated_kw))
        return lowest

    def restricted(self, rated_kw: Array) -> Array:
        """Whether any part of each interval has less than ``rated_kw``."""
        below = np.minimum(self._outage_kw(rated_kw), self._limit_kw(rated_kw)) < rated_kw[self.interval]
        return np.bincount(self.interval[below], minlength=self.count) > 0

    def _mean(self, by_piece: Array, otherwise: Array) -> Array:
        means = np.array(otherwise, float)
        totals = np.bincount(self.interval, by_piece * self.weight, self.count)
        weights = np.bincount(self.interval, self.weight, self.count)
        means[self.interval] = totals[self.interval] / weights[self.interval]
        return means


def _concerned(
    rows: Sequence[Declaration], intervals: Intervals, known_at: Array
) -> Iterator[tuple[Declaration, Array]]:
    """Each row with the intervals that it overlaps and for which it stands."""
    order = np.lexsort((intervals.starts, intervals.ends))
    starts = intervals.starts[order]
    ends = intervals.ends[order]
    for row in rows:
        first = ends.searchsorted(row.start, side="right")
        last = starts.searchsorted(row.end, side="left")
        if first < last:
            overlapped = order[first:last]
            chosen = overlapped[row.stands_at(known_at[overlapped])]
            if len(chosen):
                yield row, chosen


class _Cover(NamedTuple):
    """A row, and the pieces for which it stands."""

    row: Declaration
    pieces: Array


def _site_kw(covers: Sequence[_Cover], kind: str, count: int) -> Array:
    """What the whole site's rows of a kind leave: the lowest of the notices, and of the latest row outside them."""
    latest_kw = np.full(count, np.inf)
    lowest_notice_kw = np.full(count, np.inf)
    for row, pieces in covers:
        if row.part or row.kind != kind:
            continue
        if row.notice:
            lowest_notice_kw[pieces] = np.minimum(lowest_notice_kw[pieces], row.available_kw)
        else:
            latest_kw[pieces] = row.available_kw
    return np.asarray(np.minimum(latest_kw, lowest_notice_kw))


def _lost_kw(covers: Sequence[_Cover], kinds: Sequence[str], count: int) -> Array:
    """The sum of the parts' losses, where each part has the lowest power of its rows of those kinds."""
    by_part: dict[str, list[_Cover]] = defaultdict(list)
    for cover in covers:
        if cover.row.part and cover.row.kind in kinds:
            by_part[cover.row.part].append(cover)
    total_kw = np.zeros(count)
    for part in sorted(by_part):
        loss_kw = np.zeros(count)
        lowest_last = sorted(by_part[part], key=lambda cover: (-cover.row.available_kw, cover.row.normal_kw))
        for row, pieces in lowest_last:
            loss_kw[pieces] = max(row.normal_kw - row.available_kw, 0)
        total_kw += loss_kw
    return total_kw


def _restrictions(covers: Sequence[_Cover], count: int) -> tuple[Restriction, Restriction]:
    """The outages and the limits. A part's limit caps the site at the most that all of its parts may then give."""
    outage_loss_kw = _lost_kw(covers, [OUTAGE], count)
    whole_loss_kw = _lost_kw(covers, KINDS, count)
    limit_loss_kw = np.where(whole_loss_kw > outage_loss_kw, whole_loss_kw, 0)
    outages = Restriction(_site_kw(covers, OUTAGE, count), outage_loss_kw)
    limits = Restriction(_site_kw(covers, LIMIT, count), limit_loss_kw)
    return outages, limits


def availability(rows: Sequence[Declaration], intervals: Intervals, known_at: Array) -> Availability:
    """What ``rows`` say about each interval, as far as they were known at its time in ``known_at``."""
    count = len(intervals.ends)
    concerned = list(_concerned(rows, intervals, known_at)) if rows else []
    if not concerned:
        nothing = Restriction(np.empty(0), np.empty(0))
        return Availability(count, np.empty(0, int), np.empty(0), nothing, nothing)

    cuts = []
    for row, chosen in concerned:
        starts = intervals.starts[chosen]
        cuts.append(np.column_stack([chosen, starts]))
        for edge in (row.start, row.end):
            inside = chosen[(starts < edge) & (edge < intervals.ends[chosen])]
            cuts.append(np.column_stack([inside, np.full(len(inside), edge)]))
    interval, piece_starts = np.unique(np.concatenate(cuts), axis=0).T
    is_last_piece = np.diff(interval, append=-1) != 0
    piece_ends = np.where(is_last_piece, intervals.ends[interval], np.roll(piece_starts, -1))
    weight = (piece_ends - piece_starts) / (intervals.ends - intervals.starts)[interval]

    order = np.argsort(piece_starts, kind="stable")
    ascending_starts = piece_starts[order]
    covers = []
    for row, _ in concerned:
        first, last = ascending_starts.searchsorted([row.start, row.end])
        inside = order[first:last]
        covers.append(_Cover(row, inside[row.stands_at(known_at[interval[inside]])]))
    outages, limits = _restrictions(covers, len(interval))
    return Availability(count, interval, weight, outages, limits)
