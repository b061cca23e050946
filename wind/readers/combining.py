"""What the reader's options and the files' line numbers add to the merging rules of ``core``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.plausibility import power_doubt
from wind.core.schema import POWER, SPEED
from wind.core.state import Array
from wind.core.steps import HOUR_MS, SECOND_MS, off_grid, snapped, stamp_text, step_of, step_text
from wind.core.times import parse_duration
from wind.core.wording import counted, quoted
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.tables import LENGTH, LINE, FileRows
from wind.readers.turbines import averaged

FILE = "#file"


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


def _is_meter(energy: Array) -> bool:
    """Whether energy in the order of time is a running total: it seldom falls, or it stands far above its rises."""
    known = energy[np.isfinite(energy)]
    rises, falls = np.diff(known)[np.diff(known) > 0], int((np.diff(known) < 0).sum())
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


def to_kilowatts(table: FileRows, capacity_kw: float | None, turbines: int, named: bool) -> None:
    """Finish the units that need the step or the capacity: kW = kWh / hours, or share x capacity / turbines."""
    unit = table.power_unit
    for frame in table.frames.values():
        if unit is None or POWER not in frame:
            continue
        times = frame["time" if "time" in frame else "valid_time"].to_numpy()
        if unit.energy:
            if _is_meter(frame[POWER].to_numpy()[np.argsort(times, kind="stable")]):
                return _drop_meter(table, named)
            step = frame[LENGTH] if LENGTH in frame and frame[LENGTH].all() else step_of(snapped(times))
            if step is None:
                raise InputError(
                    "one time does not show the step that turns energy into power; read it with more rows."
                )
            frame[POWER] = np.round(frame[POWER] * HOUR_MS / step, 9)
        elif unit.of_capacity:
            if capacity_kw is None:
                raise InputError("its power is a share of the capacity; give --capacity-kw N.")
            frame[POWER] = np.round(frame[POWER] * capacity_kw / turbines, 9)
    return None


def retime(frame: pd.DataFrame, options: ReaderOptions, log: Log) -> pd.DataFrame:
    """Stamp each measurement with the end of its interval, when it became known, and resample if asked."""
    step = step_of(frame["time"].to_numpy())
    if options.stamps == "start":
        if step is None:
            raise InputError("one time does not show the step that --stamps start needs; read it with more rows.")
        frame = frame.assign(time=frame["time"] + step)
    if options.resample is None:
        times = frame["time"].to_numpy()
        if step and (off := int(off_grid(times, step).sum())):
            log.notice(
                f"{counted(off, 'time')} off the {step_text(step)} grid will not be used; "
                "--resample STEP averages them in."
            )
        return frame
    longer = round(parse_duration(options.resample).total_seconds() * SECOND_MS)
    if step is not None and longer < 0.9 * step:
        raise InputError(f"its step is {step_text(step)}, longer than --resample {options.resample}; drop the option.")
    ends = frame.assign(time=-(-frame["time"] // longer) * longer)
    means = averaged(ends, ["time"])
    # An interval that is still open would be stamped with a time that has not come.
    if step is not None and len(means) > 1 and means["time"].iloc[-1] - frame["time"].iloc[-1] >= step:
        log.notice("the last resampling interval is not complete, so it is left out.")
        return means.iloc[:-1]
    return means


def check_power(frame: pd.DataFrame, capacity_kw: float, unit_given: bool, log: Log) -> None:
    """Refuse power that is far from the capacity, since its unit or the capacity must be wrong."""
    if doubt := power_doubt(frame["time"].to_numpy(), frame, capacity_kw):
        unit = {"MW": "MW or =share", "": "UNIT"}.get(doubt.likely_unit, doubt.likely_unit)
        advice = f"{doubt.found}; give --unit {POWER}={unit} if the unit is wrong, or check --capacity-kw"
        if doubt.kind == "far above":
            raise InputError(f"{advice}.")
        if doubt.kind == "far below" and not unit_given:
            raise InputError(f"{advice} (--unit {POWER}=kW confirms it).")
        log.notice(f"{advice}.")
