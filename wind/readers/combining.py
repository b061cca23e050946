"""What the reader's options and the files' line numbers add to the merging rules of ``core``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.plausibility import ABOVE_CAPACITY, negative_production, power_doubt
from wind.core.schema import POWER, SPEED
from wind.core.state import Array
from wind.core.steps import HOUR_MS, off_grid, snapped, stamp_text, step_of, step_text
from wind.core.wording import counted, quoted
from wind.readers.aggregation import ENERGY, FARM_SHARE
from wind.readers.log import Log
from wind.readers.tables import LENGTH, LINE, FileRows

FILE = "#file"
SHORT_SERIES_ROWS = 144
"""A day of ten-minute data. Chosen by hand."""


@dataclass(frozen=True)
class FileAccount:
    """Reports on rows by their ``FILE``, a place in ``logs``, and their ``LINE``."""

    logs: Sequence[Log]
    whole: Log
    keys: list[str]

    def notice(self, text: str) -> None:
        self.whole.notice(text)

    def reject(self, rows: pd.DataFrame, key: str, reason: str) -> None:
        for source, own in rows.groupby(FILE):
            self.logs[source].reject(own[LINE].to_numpy(), map(stamp_text, own[key]), reason)

    def conflict(self, one: pd.Series, other: pd.Series) -> tuple[str, str]:
        if one[FILE] != other[FILE]:
            where = (f"line {row[LINE]:.0f} of {self.logs[int(row[FILE])].name}" for row in (one, other))
            return " and ".join(where), "read different turbines or versions apart (--sheet NAME picks a sheet)"
        fix = "if a column tells turbines apart, give --column turbine=HEADER"
        if self.keys == ["valid_time"]:
            fix = "for several runs, give --column issue_time=HEADER; for several places, --column turbine=HEADER"
        return f"lines {one[LINE]:.0f} and {other[LINE]:.0f}", fix


def _is_meter(energy: Array, most_per_row_kwh: float) -> bool:
    """Whether energy in the order of time is a running total: it seldom falls, or it stands far above its rises.

    A few hours of rising or steady wind look the same, so a short series must also be more than its rows could give.
    """
    known = energy[np.isfinite(energy)]
    if len(known) < SHORT_SERIES_ROWS and known.max(initial=0) <= most_per_row_kwh:
        return False
    changes = np.diff(known)
    rises = changes[changes > 0]
    falls = int((changes < 0).sum())
    high = len(known) > 2 and not falls and known[0] > 50 * rises.max(initial=0) and (len(rises) or len(known) > 12)
    return bool(high or (len(rises) >= 12 and falls <= len(rises) / 10))


def _drop_meter(table: FileRows, named: bool) -> None:
    source = next(source for source in table.summary.columns if source.name == POWER)
    fault = f"{quoted(source.header)} only ever rises, so it is a meter's reading and not power"
    if named or not any(SPEED in frame for frame in table.frames.values()):
        raise InputError(f"{fault}; export the energy of each step, or the power.")
    table.log.notice(f"{fault}, and is left out.")
    table.frames = {name: frame.drop(columns=POWER, errors="ignore") for name, frame in table.frames.items()}
    table.summary.unused += [source.header for source in table.summary.columns if source.name == POWER]
    table.summary.columns = [source for source in table.summary.columns if source.name != POWER]


def to_kilowatts(table: FileRows, capacity_kw: float | None, summed: bool, named: bool) -> None:
    """Finish the units of power that need the step or the capacity.

    Measured energy, and a summed turbine's share, need rows that may be in other files. They become the columns
    ``ENERGY`` and ``FARM_SHARE``, for ``aggregate`` to finish.
    """
    unit = table.power_unit
    frames = [frame for frame in table.frames.values() if POWER in frame]
    if unit is not None and unit.of_capacity:
        if capacity_kw is None:
            raise InputError("its power is a share of the capacity; give --capacity-kw N.")
        for frame in frames:
            frame[FARM_SHARE if summed else POWER] = np.round(frame.pop(POWER) * capacity_kw, 9)
    if unit is None or not unit.energy:
        return

    steps = []
    for frame in frames:
        times = frame["time" if "time" in frame else "valid_time"].to_numpy()
        steps.append(step_of(snapped(times)))
        most_per_row_kwh = ABOVE_CAPACITY * (capacity_kw or 0) * (steps[-1] or 0) / HOUR_MS
        if _is_meter(frame[POWER].to_numpy()[np.argsort(times, kind="stable")], most_per_row_kwh):
            _drop_meter(table, named)
            return
    for frame, step in zip(frames, steps, strict=True):
        if LENGTH in frame and frame[LENGTH].all():
            frame[POWER] = np.round(frame[POWER] * HOUR_MS / frame[LENGTH], 9)
        elif "time" in frame:
            frame[ENERGY] = frame.pop(POWER)
        elif step is None:
            raise InputError("one time does not show the step that turns energy into power; read it with more rows.")
        else:
            frame[POWER] = np.round(frame[POWER] * HOUR_MS / step, 9)


def report_off_grid(frame: pd.DataFrame, log: Log) -> None:
    """Say how many measurements lie between the points of the grid that most are on."""
    times = frame["time"].to_numpy()
    step = step_of(times)
    if step and (off := int(off_grid(times, step).sum())):
        log.notice(
            f"{counted(off, 'time')} off the {step_text(step)} grid will not be used; --resample STEP averages them in."
        )


def check_power(frame: pd.DataFrame, capacity_kw: float | None, unit_given: bool, log: Log) -> None:
    """Refuse power that is negative or far from the capacity, since its unit or the capacity must be wrong."""
    if POWER in frame and (found := negative_production(frame[POWER].to_numpy(), capacity_kw)):
        fix = f"put a minus before its unit, as in --unit {POWER}=-kW"
        advice = f"{found}; if the meter counts production as negative, {fix}"
        if not unit_given:
            raise InputError(f"{advice} (--unit {POWER}=kW keeps the sign).")
        log.notice(f"{advice}.")
    if capacity_kw is not None and (doubt := power_doubt(frame["time"].to_numpy(), frame, capacity_kw)):
        unit = {"MW": "MW or =share", "": "UNIT"}.get(doubt.likely_unit, doubt.likely_unit)
        advice = f"{doubt.found}; give --unit {POWER}={unit} if the unit is wrong, or check --capacity-kw"
        if doubt.kind == "far above":
            raise InputError(f"{advice}.")
        if doubt.kind == "far below" and not unit_given:
            raise InputError(f"{advice} (--unit {POWER}=kW confirms it).")
        log.notice(f"{advice}.")
