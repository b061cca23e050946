"""What ``wind remove`` leaves under ``_removed/SITE/``: the rows, and the periods that old files must not refill."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, ValidationError

from wind.core.state import Array
from wind.lake.dataset import encode, to_arrow
from wind.lake.readings import milliseconds
from wind.lake.records import FeedKind
from wind.lake.store import Store
from wind.readers.aggregation import STATED_LENGTH, Aggregation
from wind.readers.times.spacing import spacing_of_times

REMOVED = "_removed"
_KEPT_ROWS = b"windlake.removed"
"""The key in a Parquet file's metadata that marks removed rows."""


class RowSelection(BaseModel):
    """A site's rows of one kind from ``start`` up to, but not at, ``end``. None leaves a side open."""

    kind: FeedKind
    source: str | None = None
    """Of weather; None for every source."""
    start: datetime | None = None
    end: datetime | None = None

    @property
    def is_whole_kind(self) -> bool:
        """Whether it takes every row of its kind."""
        return self.source is None and self.start is None and self.end is None

    def takes_source(self, source: str) -> bool:
        """Whether rows of this weather source are meant."""
        return self.source in (None, source)

    def _reaches(self, first: pd.Series, last: pd.Series) -> Array:
        """Which of the spans from ``first`` to ``last`` have a time in the period."""
        inside = np.ones(len(first), bool)
        if self.start is not None:
            inside &= (last >= self.start).to_numpy()
        if self.end is not None:
            inside &= (first < self.end).to_numpy()
        return inside

    def of_times(self, times: pd.Series) -> Array:
        """Which of the times are in the period."""
        return self._reaches(times, times)

    def of_rows(self, rows: pd.DataFrame) -> Array:
        """Which rows of a table of this kind are meant."""
        if self.kind == "availability":
            return self._of_outages(rows)
        return self.of_times(row_times(rows))

    def _of_outages(self, rows: pd.DataFrame) -> Array:
        """Those that reach into the period, with the rest of their notices, or an earlier revision would stand."""
        chosen = self._reaches(rows["start"], rows["end"] - pd.Timedelta(1, "ns"))
        if "notice" in rows:
            notices = set(rows["notice"][chosen].dropna()) - {""}
            chosen |= rows["notice"].isin(notices).to_numpy()
        return chosen

    def of_readings(self, rows: pd.DataFrame, aggregation: Aggregation, step_ms: int | None) -> Array:
        """Which rows, as their files wrote them, have a part in a measurement of the period."""
        times = milliseconds(rows["time"])
        distinct, position = np.unique(times, return_inverse=True)
        steps = spacing_of_times(distinct, starts=aggregation.starts, fallback=step_ms).steps[position]
        lengths = steps
        if STATED_LENGTH in rows:
            stated = rows[STATED_LENGTH].fillna(0).to_numpy(np.int64)
            lengths = np.where(stated > 0, stated, steps)
        ends = times + lengths if aggregation.starts else times
        begins = ends - np.maximum(lengths, 1)
        if interval_ms := aggregation.resample_ms:
            first = (begins // interval_ms + 1) * interval_ms
            last = -(-ends // interval_ms) * interval_ms
        else:
            first = np.minimum(ends, ends - lengths + steps)
            last = ends
        return self._reaches(_utc(first), _utc(last))


def _utc(times_ms: Array) -> pd.Series:
    return pd.Series(pd.to_datetime(times_ms, unit="ms", utc=True))


def row_times(rows: pd.DataFrame) -> pd.Series:
    """The time that each row goes by. For weather it is the issue time, or the valid time if there is none."""
    if "issue_time" in rows:
        return rows["issue_time"].fillna(rows["valid_time"])
    return rows[next(column for column in ("time", "valid_time", "start") if column in rows)]


class PastRemoval(BaseModel):
    """Rows that were removed, and the source files as they were then."""

    rows: RowSelection
    signatures: set[str]


class RemovalLog(BaseModel):
    """The file ``_removed/SITE/removals.json``."""

    removals: list[PastRemoval] = []

    @staticmethod
    def path(site: str) -> str:
        return f"{REMOVED}/{site}/removals.json"

    @classmethod
    def read(cls, store: Store, site: str) -> "RemovalLog":
        """A site's log; an empty one if nothing was ever removed. A damaged one must not stop every ingest."""
        with suppress(ValidationError):
            return cls.model_validate_json(store.read(cls.path(site)) or b"{}")
        return cls()

    def removed_from(self, kind: FeedKind, signatures: Sequence[str]) -> list[RowSelection]:
        """What has been removed since a file with one of these signatures was read."""
        of_kind = [removal for removal in self.removals if removal.rows.kind == kind]
        return [removal.rows for removal in of_kind if not removal.signatures.isdisjoint(signatures)]


def kept_file(rows: pd.DataFrame) -> bytes:
    """Removed rows as a Parquet file that ``wind ingest`` reads."""
    return encode(to_arrow(rows).replace_schema_metadata({_KEPT_ROWS: b"1"}))


def is_kept_file(path: Path) -> bool:
    """Whether a file holds removed rows. They are as the lake stored them, so no reader option of the site applies."""
    if path.suffix == ".parquet":
        with suppress(pa.ArrowException, OSError):
            return _KEPT_ROWS in (pq.read_schema(path).metadata or {})
    return False
