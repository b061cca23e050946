"""Declared outages, derating and set points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import finite_numbers, utc_times
from wind.core.periods import Intervals, Period, nanoseconds
from wind.core.state import Array

OUTAGE = "outage"
LIMIT = "limit"
KINDS = (OUTAGE, LIMIT)
"""An outage scales the output by the share of capacity that is available. A limit caps it, as a set point does."""
REQUIRED = ("start", "end", "available_kw")
COLUMNS = (*REQUIRED, "known_from", "kind")
IN_ADVANCE = pd.NaT.value
"""The ``known_from`` of what has always been known, in epoch nanoseconds."""


def availability_table(table: pd.DataFrame) -> pd.DataFrame | None:
    """``table`` checked, with all of ``COLUMNS``, in the order in which its rows became known; None if it is empty.

    A row without ``known_from`` was known in advance. Where rows of a kind overlap, the later row prevails: the one
    that became known last, and of those known at once the lowest.
    """
    if table.empty:
        return None
    if missing := [name for name in REQUIRED if name not in table]:
        raise InputError(f"The availability has no '{missing[0]}' column; give {', '.join(REQUIRED)}.")
    table = table.reindex(columns=COLUMNS).reset_index(drop=True)
    times = {
        name: utc_times(
            table[name].astype(object) if table[name].isna().all() else table[name], f"availability's {name}"
        )
        for name in ("start", "end", "known_from")
    }
    kinds = table["kind"].astype(object).fillna("").astype(str).str.strip().str.lower().replace("", OUTAGE)
    power = finite_numbers(table[["available_kw"]], "availability's available_kw")["available_kw"]
    table = table.assign(**times, kind=kinds, available_kw=power)
    faults = {
        "does not end after its start; give both times, in that order": ~(table["end"] > table["start"]),
        "has no available_kw of 0 or more; give the kW that remain": ~(power >= 0),
        f"has an unknown kind; use {' or '.join(KINDS)}": ~kinds.isin(KINDS),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"Row {np.argmax(rows) + 1} of the availability {fault}.")
    return table.sort_values(
        ["known_from", "available_kw"], ascending=[True, False], na_position="first", ignore_index=True
    )


class Declaration(NamedTuple):
    """One row of an availability table. Times are epoch nanoseconds."""

    start: int
    end: int
    known_from: int
    kind: str
    available_kw: float


def declarations(table: pd.DataFrame | None, closures: Sequence[Period]) -> list[Declaration]:
    """The rows of an ``availability_table``, and a full outage for each of the ``closures``. Later ones prevail."""
    rows = []
    if table is not None:
        times = [nanoseconds(table[name]).tolist() for name in ("start", "end", "known_from")]
        rows = [Declaration(*row) for row in zip(*times, table["kind"], table["available_kw"], strict=True)]
    return rows + [Declaration(start.value, end.value, IN_ADVANCE, OUTAGE, 0.0) for start, end in closures]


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
    outage_kw: Array
    """The capacity that outages leave in each piece; infinite without one."""
    limit_kw: Array
    """The set point in each piece; infinite without one."""

    def apply(self, power_kw: Array, rated_kw: Array) -> None:
        """Turn what the whole site could give, (intervals, values), into what it may give. It changes ``power_kw``."""
        shares = np.minimum(self.outage_kw / rated_kw[self.interval], 1)
        possible = power_kw[self.interval]
        given = np.minimum(possible * shares[:, None], self.limit_kw[:, None])
        power_kw[self.interval] = 0
        np.add.at(power_kw, self.interval, given * self.weight[:, None])

    def most_kw(self, rated_kw: Array) -> Array:
        """The highest mean power of each interval. ``rated_kw`` may be infinite, and so may the result."""
        highest = np.minimum.reduce([rated_kw[self.interval], self.outage_kw, self.limit_kw])
        return self._mean(highest, otherwise=rated_kw)

    def share(self, rated_kw: Array) -> Array:
        """The mean share of ``rated_kw`` that outages leave in each interval."""
        shares = np.minimum(self.outage_kw / rated_kw[self.interval], 1)
        return self._mean(shares, otherwise=np.ones(self.count))

    def lowest_limit_kw(self) -> Array:
        """The lowest set point in each interval; infinite without one."""
        lowest = np.full(self.count, np.inf)
        np.minimum.at(lowest, self.interval, self.limit_kw)
        return lowest

    def restricted(self, rated_kw: Array) -> Array:
        """Whether any part of each interval has less than ``rated_kw``."""
        below = np.minimum(self.outage_kw, self.limit_kw) < rated_kw[self.interval]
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
    """Each row with the intervals that it overlaps and that know of it."""
    order = np.lexsort((intervals.starts, intervals.ends))
    starts = intervals.starts[order]
    ends = intervals.ends[order]
    for row in rows:
        first = ends.searchsorted(row.start, side="right")
        last = starts.searchsorted(row.end, side="left")
        if first < last:
            overlapped = order[first:last]
            yield row, overlapped[known_at[overlapped] >= row.known_from]


def availability(rows: Sequence[Declaration], intervals: Intervals, known_at: Array) -> Availability:
    """What ``rows`` say about each interval, as far as they were known at its time in ``known_at``."""
    count = len(intervals.ends)
    concerned = list(_concerned(rows, intervals, known_at)) if rows else []
    if not concerned:
        return Availability(count, np.empty(0, int), np.empty(0), np.empty(0), np.empty(0))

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

    declared_kw = {kind: np.full(len(interval), np.inf) for kind in KINDS}
    order = np.argsort(piece_starts, kind="stable")
    ascending_starts = piece_starts[order]
    for row, _ in concerned:
        first, last = ascending_starts.searchsorted([row.start, row.end])
        inside = order[first:last]
        declared_kw[row.kind][inside[known_at[interval[inside]] >= row.known_from]] = row.available_kw
    return Availability(count, interval, weight, declared_kw[OUTAGE], declared_kw[LIMIT])
