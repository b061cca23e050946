"""From rows as a file writes them to a site's measurements: the steps that need more than one row.

A row's energy, or a timestamp at its start, needs the step, which its neighbours show. A resampled mean and a farm's
sum need rows that may be in another file. So the lake keeps such rows, and brings those around each new file.

Rows have ``time`` in milliseconds and measurement columns, and may have the four columns named below.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.merging import MAX_GRID_ROWS
from wind.core.schema import MEASUREMENTS, POWER
from wind.core.state import Array
from wind.core.steps import HOUR_MS, stamp_text, step_text
from wind.core.wording import counted
from wind.readers.log import Log
from wind.readers.times.spacing import SURE_RUN_ROWS, Spacing, spacing_of, spacing_of_times
from wind.readers.turbines import averaged, farm, same_turbine

TURBINE = "turbine"
STATED_LENGTH = "length_ms"
"""Of the interval that ends at ``time``, where the row states it."""
ENERGY = "energy_kwh"
FARM_SHARE = "share_kw"
"""A turbine's share of its capacity, times the whole farm's capacity."""
REGULAR_SHARE = 0.9
"""Rows are means over whole steps if so many lie a whole number of steps apart; else they are samples. By hand."""
LEAST_RESAMPLING_RATIO = 0.9
"""Resampling does not shorten a step, but for the play of a logger's clock."""


@dataclass(frozen=True)
class Aggregation:
    """What is to be done with the rows."""

    starts: bool = False
    """Whether timestamps mark the start of their intervals."""
    resample_ms: int | None = None
    summed: bool = False
    skipped_turbines: tuple[str, ...] = ()

    def counted_turbines(self, turbines: Sequence[str]) -> list[str]:
        """Those that belong to the sum."""
        return [name for name in turbines if not any(same_turbine(name, other) for other in self.skipped_turbines)]


@dataclass(frozen=True)
class FeedContext:
    """What a feed's other rows say about an excerpt of it."""

    turbines: Sequence[str]
    step_ms: int | None
    last_ms: int
    """The newest timestamp of the whole feed, as written."""
    grid_step_ms: int | None = None
    """The step of the site's stored measurements."""
    new_from_ms: float = -np.inf
    new_until_ms: float = np.inf
    """Notices are about the rows between these two, since the others have had theirs."""

    def is_new(self, times: Array) -> Array:
        return np.asarray((times >= self.new_from_ms) & (times <= self.new_until_ms))


class Aggregated(NamedTuple):
    measurements: pd.DataFrame
    step_ms: int | None
    """The step of the newest rows as written, if it is beyond doubt."""
    steps_ms: frozenset[int] = frozenset()
    """All the steps that the rows show beyond doubt."""


def needs_other_rows(rows: pd.DataFrame, aggregation: Aggregation) -> bool:
    """Whether what the rows give may depend on rows of other files."""
    return aggregation != Aggregation() or any(name in rows for name in (STATED_LENGTH, ENERGY))


def aggregate(rows: pd.DataFrame, aggregation: Aggregation, log: Log, context: FeedContext | None = None) -> Aggregated:
    """The measurements that sorted rows give. Without a ``context``, they are all the rows there are.

    With one, rows that cannot be converted yet give nothing, and wait for more.
    """
    by_turbine = {"": rows}
    if TURBINE in rows:
        by_turbine = {str(name): own.drop(columns=TURBINE) for name, own in rows.groupby(TURBINE)}
    turbines = list(context.turbines if context else by_turbine)
    in_sum = aggregation.counted_turbines(turbines)
    if not in_sum:
        raise InputError("--skip-turbine leaves no turbine to add up; name fewer.")
    is_whole = context is None
    context = context or FeedContext(turbines, step_ms=None, last_ms=int(rows["time"].max()))

    tables = {}
    step_ms = None
    steps_ms: frozenset[int] = frozenset()
    for name in in_sum:
        if name in by_turbine:
            series = _Series(by_turbine[name], aggregation, context, log, is_whole)
            tables[name] = series.measurements(len(in_sum))
            if series.spacing.sure:
                step_ms = int(series.spacing.steps[-1])
                steps_ms |= set(np.unique(series.spacing.steps).tolist())
    if not tables:
        return Aggregated(pd.DataFrame({"time": np.array([], np.int64)}), None)
    if not aggregation.summed:
        return Aggregated(tables[""], step_ms, steps_ms)
    total = farm(tables, ["time"], in_sum, log, refuse=is_whole, reported=context.is_new)
    return Aggregated(total, step_ms, steps_ms)


class _Series:
    """The rows of one turbine or farm."""

    def __init__(
        self, rows: pd.DataFrame, aggregation: Aggregation, context: FeedContext, log: Log, is_whole: bool
    ) -> None:
        self.rows = rows
        self.aggregation = aggregation
        self.context = context
        self.log = log
        self.is_whole = is_whole
        self.times = rows["time"].to_numpy()
        self.stated = np.zeros(len(rows), np.int64)
        if STATED_LENGTH in rows:
            self.stated = rows[STATED_LENGTH].fillna(0).to_numpy(np.int64)
        self.spacing = self._spacing()
        self.lengths = np.where(self.stated > 0, self.stated, self.spacing.steps)
        self.ends = self.times + self.lengths if aggregation.starts else self.times

    def _spacing(self) -> Spacing:
        if self.stated.any():
            gaps = np.diff(self.times, prepend=self.times[:1])
            return spacing_of(np.where(self.stated > 0, self.stated, gaps), self.context.step_ms)
        return spacing_of_times(self.times, starts=self.aggregation.starts, fallback=self.context.step_ms)

    def measurements(self, turbine_count: int) -> pd.DataFrame:
        """The rows in kW, stamped with their ends, and resampled if that is asked for."""
        table = self._in_kilowatts(turbine_count).assign(time=self.ends)
        if self._must_wait():
            return table.iloc[:0]
        self._report_step_change()
        if self.aggregation.resample_ms:
            return self._resampled(table, self.aggregation.resample_ms)
        if self.stated.any():
            return self._spread(table)
        if self.aggregation.starts:
            # Where the step gets shorter, two rows may end at once.
            return table.drop_duplicates("time", keep="last").sort_values("time")
        return table

    def _in_kilowatts(self, turbine_count: int) -> pd.DataFrame:
        table = self.rows[[name for name in MEASUREMENTS if name in self.rows]]
        converted = []
        if ENERGY in self.rows:
            converted.append(self.rows[ENERGY] * HOUR_MS / np.where(self.lengths > 0, self.lengths, np.nan))
        if FARM_SHARE in self.rows:
            converted.append(self.rows[FARM_SHARE] / turbine_count)
        for power in converted:
            table = table.assign(**{POWER: table[POWER].fillna(power.round(9)) if POWER in table else power.round(9)})
        return table

    def _must_wait(self) -> bool:
        """Whether the rows do not show the step that they need. If no more rows can come, that refuses them."""
        if not self.lengths.all() and (self.aggregation.starts or ENERGY in self.rows):
            need = "that turns energy into power" if ENERGY in self.rows else "that --stamps start needs"
            if self.is_whole:
                raise InputError(f"one time does not show the step {need}; read it with more rows.")
            self.log.notice(f"one time does not show the step {need}, so its row waits for the next file.")
            return True

        resample_ms = self.aggregation.resample_ms
        shortest = int(self.spacing.steps.min())
        if not resample_ms or resample_ms >= LEAST_RESAMPLING_RATIO * shortest:
            return False
        if self.context.grid_step_ms and self.context.grid_step_ms <= resample_ms:
            return False  # The site keeps its step although its feed has become coarser.
        too_long = f"its step is {step_text(shortest)}, longer than --resample {step_text(resample_ms)}"
        if self.is_whole or self.spacing.sure:
            raise InputError(f"{too_long}; drop the option.")
        self.log.notice(f"{too_long}, so its rows wait for the next file.")
        return True

    def _report_step_change(self) -> None:
        steps = self.spacing.steps
        changes = np.flatnonzero((np.diff(steps) != 0) & self.context.is_new(self.ends[1:]))
        if len(changes) and self._is_regular():
            row = changes[0] + 1
            self.log.notice(
                f"the step changes from {step_text(steps[row - 1])} to {step_text(steps[row])} at "
                f"{stamp_text(self.ends[row])}; each row is read with its own, and --resample STEP makes them alike."
            )

    def _is_regular(self) -> bool:
        """Whether the rows are means over their steps, and not samples at odd times."""
        if self.stated.any() or len(self.times) < 2:
            return bool(self.lengths.all())
        steps = self.lengths[:-1] if self.aggregation.starts else self.lengths[1:]
        return bool((np.diff(self.times) % steps == 0).mean() >= REGULAR_SHARE) or (
            self.context.step_ms is not None and len(self.times) < SURE_RUN_ROWS
        )

    def _resampled(self, table: pd.DataFrame, step_ms: int) -> pd.DataFrame:
        """The mean over each interval of the new step, in which a row counts by the time that it spends there."""
        is_regular = self._is_regular()
        starts = self.ends - (self.lengths if is_regular else 1)
        first_interval = starts // step_ms + 1
        last_interval = -(-self.ends // step_ms)
        row, offset = _repeated(last_interval - first_interval + 1)
        interval_ends = (first_interval[row] + offset) * step_ms
        overlap_ms = np.minimum(self.ends[row], interval_ends) - np.maximum(starts[row], interval_ends - step_ms)
        pieces = table if len(row) == len(table) else table.iloc[row]
        means = averaged(pieces.assign(time=interval_ends), ["time"], overlap_ms)

        # An interval that is still open would be stamped with a time that has not come.
        known_until = self.context.last_ms + (self.lengths[-1] if self.aggregation.starts else 0)
        if not is_regular and self.lengths[-1]:
            known_until += self.lengths[-1] - 1  # No further sample is due before then.
        is_open = (means["time"] > known_until).to_numpy()
        if not is_open.any() or (self.is_whole and is_open.all()):
            return means
        fate = "is left out" if self.is_whole else "waits for the next file"
        if self.context.is_new(means["time"].to_numpy()[is_open]).any():
            self.log.notice(f"the last resampling interval is not complete, so it {fate}.")
        return means[~is_open]

    def _spread(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row that states an interval of several steps gives its mean to each that has no row of its own."""
        steps = self.spacing.steps
        spans_steps = (self.lengths > steps) & (self.lengths % steps == 0)
        step_is_known = self.spacing.sure or self.context.step_ms is not None or spans_steps.mean() < 0.5
        if not (spans_steps.any() and step_is_known):
            return table
        if len(new := self.ends[spans_steps & self.context.is_new(self.ends)]):
            self.log.notice(
                f"{counted(len(new), 'row')} with an interval of several steps, first the one that ends at "
                f"{stamp_text(new[0])}: each step that such a row spans gets its mean. "
                "Backtests take those steps as known before the row was."
            )
        row, steps_back = _repeated(np.where(spans_steps, self.lengths // steps, 1))
        spread = table.iloc[row].assign(time=self.ends[row] - steps_back * steps[row])
        own_rows_first = spread.iloc[np.argsort(steps_back, kind="stable")]
        return own_rows_first.drop_duplicates("time").sort_values("time")


def _repeated(counts: Array) -> tuple[Array, Array]:
    """Each row's number as often as ``counts`` says, and which of its copies each is, from 0."""
    if counts.sum() > 2 * MAX_GRID_ROWS:
        raise InputError(f"its rows span more than the limit of {MAX_GRID_ROWS:,} steps; check their intervals.")
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
