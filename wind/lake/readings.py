"""Rows as their files wrote them, for feeds whose measurements are derived from several rows.

A resampled mean, a farm's sum, and the step that energy and start timestamps need, may each take rows of several files.
With the rows kept, the measurements are the same however an export is cut into files, and in whatever order those come.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.steps import DAY_MS
from wind.core.wording import listed
from wind.lake.records import Feed, ReadingsState
from wind.lake.series import Merge, Series
from wind.lake.store import Store
from wind.readers.aggregation import TURBINE, Aggregation, FeedContext, aggregate
from wind.readers.log import Log
from wind.readers.tables import utc_column
from wind.readers.times.spacing import SURE_RUN_ROWS

CONTEXT_STEPS = 4 * SURE_RUN_ROWS
"""The rows on each side of a new file that are read with it, and at least a day's. They must show the step."""
NS_PER_MS = 1_000_000


def milliseconds(times: pd.Series) -> np.ndarray:
    """UTC times as the readers' aggregation takes them."""
    return np.asarray(pd.DatetimeIndex(times).as_unit("ms").asi8)


class Readings(Series):
    """The files ``readings/year=YEAR/SITE@MONTH.parquet``. A month a file keeps an ingest from rewriting a year."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "readings")

    def _month(self, site: str, year: object, month: int) -> str:
        return self.path(year, f"{site}@{month:02}")

    def files_of(self, site: str) -> list[str]:
        """The paths of a site's files, oldest first."""
        names = ((year, name) for year in self.partitions() for name in sorted(self.names(year)))
        return [self.path(year, name) for year, name in names if name.startswith(f"{site}@")]

    def merge_rows(self, site: str, rows: pd.DataFrame, planned: Mapping[str, pa.Table]) -> Merge:
        """Plan to add rows, on top of the files that are ``planned`` already."""

        def months() -> Iterator[tuple[str, pd.DataFrame]]:
            for (year, month), own in rows.groupby([rows["time"].dt.year, rows["time"].dt.month]):
                yield self._month(site, year, month), own

        keys = ["time", TURBINE] if TURBINE in rows else ["time"]
        return self._merge(months(), {"site": site}, keys, planned)

    def excerpt(self, site: str, period_ms: tuple[int, int] | None, planned: Mapping[str, pa.Table]) -> pd.DataFrame:
        """A site's rows in a period, or all, as they will be once ``planned`` is written. Times are milliseconds."""
        if period_ms is None:
            paths = sorted({*self.files_of(site), *planned})
        else:
            months = pd.period_range(*(pd.Timestamp(time, unit="ms") for time in period_ms), freq="M")
            paths = [self._month(site, month.year, month.month) for month in months]
        tables = []
        for path in paths:
            table = planned[path] if path in planned else self.load(path)
            if table is not None and len(table):
                if period_ms is not None:
                    times = table["time"].cast(pa.int64()).to_numpy() // NS_PER_MS
                    first = times.searchsorted(period_ms[0])
                    table = table[first : times.searchsorted(period_ms[1], side="right")]
                tables.append(table.drop_columns("site"))
        if not tables:
            return pd.DataFrame()
        rows = pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)
        return rows.assign(time=milliseconds(rows["time"]))


class Derivation(NamedTuple):
    """What new rows change."""

    readings: Merge
    state: ReadingsState
    measurements: pd.DataFrame
    """Those that the new rows bear on."""
    former: pd.DataFrame
    """The measurements that the earlier rows gave and that no longer hold."""


def _with_utc_times(by_time: pd.DataFrame) -> pd.DataFrame:
    table = by_time.reset_index()
    return table.assign(time=utc_column(table["time"]))


def _differs(new: pd.DataFrame, old: pd.DataFrame) -> np.ndarray:
    """Which rows of ``new`` are not in ``old`` with the same values."""
    before = old.reindex(new.index)
    same_cells = new.eq(before) | (new.isna() & before.isna())
    return np.asarray(~same_cells.all(axis=1) | ~new.index.isin(old.index))


def _no_longer_held(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The rows and values of ``old`` that ``new`` has nothing in place of."""
    lost = old.where(new.reindex(old.index).isna())
    return lost[lost.notna().any(axis=1) | ~old.index.isin(new.index)]


@dataclass
class Deriver:
    """Derives one site's measurements anew when rows arrive."""

    table: Readings
    site: str
    feed: Feed
    aggregation: Aggregation
    log: Log

    def add(self, rows: pd.DataFrame) -> Derivation:
        """Plan to add sorted rows, and find what they change by deriving their surroundings with and without them."""
        before = self.feed.readings
        emptied = {}
        if before is None or not before.continues_with(self.aggregation):
            # Rows that were to be read in another way say nothing about these. Their measurements stay.
            before = None
            stored = {path: self.table.load(path) for path in self.table.files_of(self.site)}
            emptied = {path: table.select(["site", "time"])[:0] for path, table in stored.items() if table}
        merge = self.table.merge_rows(self.site, rows, emptied)
        merge.tables = emptied | merge.tables

        times = milliseconds(rows["time"])
        state = self._state_with(rows, before, int(times[-1]))
        period = self._period(before, state, int(times[0]), int(times[-1]))
        context = self._context_of_new(state, int(times[0]), int(times[-1]))
        derived = aggregate(self.table.excerpt(self.site, period, merge.tables), self.aggregation, self.log, context)
        shows_new_step = not derived.steps_ms <= set(state.steps_ms) or derived.step_ms not in (None, state.step_ms)
        fills_gap = before is not None and merge.added > np.count_nonzero(times > before.last_ms)
        state.steps_ms = sorted(derived.steps_ms.union(state.steps_ms))
        if period and len(state.steps_ms) > 1 and (shows_new_step or fills_gap):
            # Where the step has changed, a row's step may follow from rows far from it.
            period = None
            derived = aggregate(self.table.excerpt(self.site, None, merge.tables), self.aggregation, self.log, context)
        if derived.step_ms and (state.step_ms is None or times[-1] == state.last_ms):
            state.step_ms = derived.step_ms

        new = derived.measurements.set_index("time")
        old = self._derived_before(before, period).reindex(columns=new.columns)
        concerned = new[_differs(new, old) | context.is_new(new.index.to_numpy())]
        return Derivation(merge, state, _with_utc_times(concerned), _with_utc_times(_no_longer_held(old, new)))

    def _state_with(self, rows: pd.DataFrame, before: ReadingsState | None, last_ms: int) -> ReadingsState:
        turbines = set(rows[TURBINE].unique()) if TURBINE in rows else {""}
        if before is None:
            state = ReadingsState(aggregation=self.aggregation, turbines=sorted(turbines), last_ms=last_ms)
            if self.feed.readings is None and self.feed.time_grid and not self.aggregation.resample_ms:
                # The site has measurements from before its rows were kept, and they show the step.
                state.step_ms = self.feed.time_grid.step_ns // NS_PER_MS
            return state
        if added := self.aggregation.counted_turbines(sorted(turbines - set(before.turbines))):
            self.log.notice(
                f"the farm has the new turbines {listed(added)}. Its power is their sum with the others, so it is now "
                "missing wherever they have no rows; ingest their earlier rows, or give --skip-turbine ID."
            )
        return ReadingsState(
            aggregation=self.aggregation,
            turbines=sorted(turbines.union(before.turbines)),
            step_ms=before.step_ms,
            steps_ms=before.steps_ms,
            last_ms=max(last_ms, before.last_ms),
        )

    def _period(
        self, before: ReadingsState | None, state: ReadingsState, first_ms: int, last_ms: int
    ) -> tuple[int, int] | None:
        """The rows to derive from; None for all, if the new ones may change how every other is read."""
        if before is None or before.step_ms is None:
            return None
        if before.turbines != state.turbines or before.aggregation != state.aggregation:
            return None
        margin_ms = max(DAY_MS, CONTEXT_STEPS * before.step_ms, 3 * (self.aggregation.resample_ms or 0))
        # The newest earlier rows may be in an interval that was still open.
        return min(first_ms, before.last_ms) - margin_ms, last_ms + margin_ms

    def _context(self, state: ReadingsState) -> FeedContext:
        grid_step_ms = self.feed.time_grid.step_ns // NS_PER_MS if self.feed.time_grid else None
        return FeedContext(state.turbines, state.step_ms, state.last_ms, grid_step_ms)

    def _context_of_new(self, state: ReadingsState, first_ms: int, last_ms: int) -> FeedContext:
        """The context, with the timestamps of the measurements that the rows from ``first_ms`` to ``last_ms`` give."""
        if self.aggregation.starts:
            first_ms += 1
            last_ms += state.step_ms or DAY_MS
        if resample_ms := self.aggregation.resample_ms:
            last_ms = math.ceil(last_ms / resample_ms) * resample_ms
        return replace(self._context(state), new_from_ms=first_ms, new_until_ms=last_ms)

    def _derived_before(self, before: ReadingsState | None, period: tuple[int, int] | None) -> pd.DataFrame:
        rows = self.table.excerpt(self.site, period, {}) if before else pd.DataFrame()
        if before is None or rows.empty:
            return pd.DataFrame(index=pd.Index([], np.int64, name="time"))
        return aggregate(rows, before.aggregation, Log(""), self._context(before)).measurements.set_index("time")
