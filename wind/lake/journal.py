"""A row of the journal of declared outages and limits.

Each file that changes something adds a ``batch``. Beside a declaration's own columns, a row has:

- ``ingested``, from which it counts in live runs if it has no ``known_from``;
- ``late``, if it amends a period that was under way, and so counts from ``ingested`` whatever it claims;
- ``role``: ``declared`` by its file, ``repeated`` from another, or ``restated`` by the lake, to say what stands in
  place of a row that was taken back. A blank ``available_kw`` there is the full capacity;
- ``listed`` while its file still has it, and ``withdrawn`` once it has been taken back.

A row of a notice or of a part is never restated. It has ``withdrawn_at`` instead, and the ``withdrawal``: ``dated`` if
the correction says when it became known, ``edited`` if it counts from its ingest, and ``dropped`` if only what was
still to come is taken back. A journal without such rows lacks their columns.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import pandas as pd

from wind.core.outage_lists import ACTIVE, NOTICE_COLUMNS

UNDATED = pd.NaT.value
"""Times are nanoseconds here, and this one sorts before all others."""
_TIMES = ("start", "end", "known_from", "ingested", "known_until", "withdrawn_at")
_OF_NOTICES = (*NOTICE_COLUMNS, "withdrawn_at", "withdrawal")
Floor = Callable[[pd.Timestamp], pd.Timestamp]
"""Gives the issue time of a run at some time."""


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
    unit: str = ""
    normal_kw: float | None = None
    notice: str = ""
    revision: float | None = None
    status: str = ACTIVE
    known_until: int = UNDATED
    withdrawn_at: int = UNDATED
    withdrawal: Literal["", "dated", "edited", "dropped"] = ""

    def withdraw(self, time: int, how: Literal["dated", "edited", "dropped"]) -> None:
        """Take a row of a notice or of a part back."""
        self.withdrawn = True
        self.withdrawn_at = time
        self.withdrawal = how

    @property
    def is_plain(self) -> bool:
        """Whether it declares something about the whole site, outside any notice."""
        return not self.unit and not self.notice and self.status == ACTIVE and self.known_until == UNDATED

    @property
    def is_dated(self) -> bool:
        return self.known_from != UNDATED

    @property
    def says(self) -> tuple[object, ...]:
        """What was declared."""
        power = (self.available_kw, self.normal_kw) if self.status == ACTIVE else None
        subject = (self.kind, self.unit, self.notice, self.revision)
        return subject, self.start, self.end, power, self.known_from, self.known_until

    @property
    def order(self) -> tuple[int, int, float]:
        """Of plain rows that overlap, the greatest stands."""
        dated = self.is_dated and not self.late
        return self.known_from if dated else max(self.known_from, self.ingested), self.batch, -self.available_kw

    def counts_from(self, floor: Floor, in_advance: bool) -> int:
        """The ``known_from`` that a ``Site`` is given."""
        if self.late or (not self.is_dated and not in_advance):
            return max(self.known_from, issue_time(self.ingested, floor))
        return self.known_from


def issue_time(time: int, floor: Floor) -> int:
    """The issue time of the run at ``time``."""
    return int(floor(pd.Timestamp(time, tz="UTC")).value)


def journal_rows(table: pd.DataFrame) -> list[JournalRow]:
    """The rows of a table. A blank in a column of the notices is that field's default."""
    if table.empty:
        return []
    times = {name: pd.DatetimeIndex(table[name]).as_unit("ns").asi8 for name in _TIMES if name in table}
    return [
        JournalRow(**{name: value for name, value in row.items() if name not in _OF_NOTICES or pd.notna(value)})
        for row in table.assign(**times).to_dict("records")
    ]


def journal_table(rows: list[JournalRow]) -> pd.DataFrame:
    """The rows as a table."""
    table = pd.DataFrame(map(vars, rows), columns=[field.name for field in fields(JournalRow)])
    times = {name: pd.DatetimeIndex(table[name].to_numpy(np.int64).view("M8[ns]"), tz="UTC") for name in _TIMES}
    table = table.assign(**times).astype({"available_kw": float, "normal_kw": float, "revision": float})
    return table.drop(columns=list(_OF_NOTICES)) if all(row.is_plain for row in rows) else table
