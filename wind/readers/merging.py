"""One turbine's rows, from any number of files, into one sorted series with each time once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.schema import POWER, SPEED
from wind.core.state import Array
from wind.core.times import format_duration, parse_duration
from wind.readers import limits
from wind.readers.log import Log, counted
from wind.readers.options import ReaderOptions
from wind.readers.tables import LINE
from wind.readers.times.stamps import DAY, HOUR, SECOND
from wind.readers.turbines import averaged

SOURCE = "#source"
_STRAY_ROWS = 20
_YEAR = 365.25 * DAY


def _text(milliseconds: int) -> str:
    return f"{np.datetime64(int(milliseconds), 'ms').astype('datetime64[s]')}Z"


def _duration(milliseconds: int) -> str:
    return format_duration(pd.Timedelta(milliseconds=milliseconds))


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def step_of(times: Array) -> int | None:
    """The commonest step between distinct times."""
    steps = np.diff(np.sort(times, kind="stable"))
    return _commonest(steps[steps > 0]) if steps.any() else None


def _reject(rows: pd.DataFrame, key: str, reason: str, logs: Sequence[Log]) -> None:
    for source, own in rows.groupby(SOURCE):
        logs[source].reject(own[LINE].to_numpy(), map(_text, own[key]), reason)


def drop_strays(frame: pd.DataFrame, key: str, logs: Sequence[Log]) -> pd.DataFrame:
    """Reject a few stamps that lie before or after all the rest by more than a year, or by more than the rest span."""
    times = np.sort(frame[key].to_numpy(), kind="stable")
    times = times[np.append(True, np.diff(times) > 0)]
    few = min(_STRAY_ROWS, max(1, len(times) // 20))
    if len(times) < 5:
        return frame
    core = times[few:-few]
    apart = max(min(core[-1] - core[0], _YEAR), 30 * DAY, 100 * np.median(np.diff(times)))
    breaks = np.flatnonzero(np.diff(times) > apart)
    first = times[breaks[breaks < few].max(initial=-1) + 1]
    last = times[breaks[breaks >= len(times) - 1 - few].min(initial=len(times) - 1)]
    stray = ~frame[key].between(first, last)
    if not stray.any():
        return frame
    _reject(frame[stray], key, "far from every other time", logs)
    return frame[~stray]


def merge_repeats(frame: pd.DataFrame, keys: list[str], logs: Sequence[Log], whole: Log) -> pd.DataFrame:
    """Sort rows and merge those of one time. Where their values differ the last stands, unless that is common."""
    if len(keys) > 1 or not frame[keys[0]].is_monotonic_increasing:
        frame = frame.sort_values(keys, kind="stable", ignore_index=True)
    again = np.logical_and.reduce([np.append(False, np.diff(frame[key]) == 0) for key in keys])
    repeated = again | np.append(again[1:], False)
    values = [name for name in frame if name not in (*keys, LINE, SOURCE)]
    if not repeated.any():
        return frame[[*keys, *values]]
    rows = frame[repeated]
    groups = rows.groupby(keys, sort=False)[values]
    overruled = rows[((rows[values] - groups.transform("last")).abs() > 1e-6).any(axis=1)]
    conflicts, distinct = len(overruled.drop_duplicates(keys)), int((~again).sum())
    if conflicts > limits.FAULTY_SHARE * distinct:
        raise InputError(_too_many_repeats(rows, overruled, keys, conflicts, distinct, logs))
    if conflicts:
        _reject(overruled, keys[-1], "a later row has this time and other values", logs)
        whole.notice(f"{counted(conflicts, 'time')} repeated with different values; the last row of each is kept.")
    merged = frame.loc[~again, [*keys, *values]]
    merged.loc[repeated[~again], values] = groups.last().to_numpy()
    return merged


def _too_many_repeats(
    rows: pd.DataFrame, overruled: pd.DataFrame, keys: list[str], conflicts: int, distinct: int, logs: Sequence[Log]
) -> str:
    twins = rows[(rows[keys] == overruled[keys].iloc[0]).all(axis=1)]
    (one, one_line), (other, other_line) = overruled[[SOURCE, LINE]].iloc[0], twins[[SOURCE, LINE]].iloc[-1]
    where, fix = f"lines {one_line} and {other_line}", "if a column tells turbines apart, give --column turbine=HEADER"
    if one != other:
        where = f"line {one_line} of {logs[one].name} and line {other_line} of {logs[other].name}"
        fix = "read different turbines or versions apart (--sheet NAME picks a sheet)"
    elif keys == ["valid_time"]:
        fix = "if it holds several runs, give --column issue_time=HEADER; if several places, --column turbine=HEADER"
    elif len(hours := np.unique(rows[keys[-1]] % DAY // HOUR)) == 12 and hours[-1] - hours[0] == 11:
        fix = "they look like a 12-hour clock without AM or PM, so export them again with 24 hours"
    return f"{conflicts:,} of {distinct:,} times are repeated with different values, such as on {where}; {fix}."


def check_span(frame: pd.DataFrame, key: str) -> None:
    """Refuse a series that is too long, or whose grid would be."""
    times = frame[key].to_numpy()
    span = f"its times run from {_text(times.min())} to {_text(times.max())}"
    if np.ptp(times) > limits.SPAN_YEARS * _YEAR:
        raise InputError(f"{span}, past the limit of {limits.SPAN_YEARS} years; remove the wrong stamps or split it.")
    if key == "time" and (step := step_of(times)) and np.ptp(times) // step > limits.ROWS:
        raise InputError(
            f"{span}, past the limit of {limits.ROWS:,} steps of {_duration(step)}; "
            "remove the wrong stamps or give --resample 10min."
        )


def retime(frame: pd.DataFrame, options: ReaderOptions, log: Log) -> pd.DataFrame:
    """Stamp each measurement with the end of its interval, when it became known, and resample if asked."""
    step = step_of(frame["time"].to_numpy())
    if options.stamps == "start":
        if step is None:
            raise InputError("one time does not show the step that --stamps start needs; read it with more rows.")
        frame = frame.assign(time=frame["time"] + step)
    if options.resample is None:
        times = frame["time"].to_numpy()
        if step and (off := int((times % step != _commonest(times % step)).sum())):
            log.notice(
                f"{counted(off, 'time')} off the {_duration(step)} grid will not be used; "
                "--resample STEP averages them in."
            )
        return frame
    longer = round(parse_duration(options.resample).total_seconds() * SECOND)
    if step is not None and longer < 0.9 * step:
        raise InputError(f"its step is {_duration(step)}, longer than --resample {options.resample}; drop the option.")
    ends = frame.assign(time=-(-frame["time"] // longer) * longer)
    means = averaged(ends, ["time"])
    # An interval that is still open would be stamped with a time that has not come.
    if step is not None and len(means) > 1 and means["time"].iloc[-1] - frame["time"].iloc[-1] >= step:
        log.notice("the last resampling interval is not complete, so it is left out.")
        return means.iloc[:-1]
    return means


def check_power(frame: pd.DataFrame, capacity_kw: float, unit_given: bool, log: Log) -> None:
    """Refuse power that is far from the capacity, since its unit or the capacity must be wrong."""
    power = frame[POWER].dropna()
    if power.empty:
        return
    peak = power.quantile(0.99)
    found = f"power reaches {peak:,.6g} kW, but the capacity is {capacity_kw:,.6g} kW"
    if peak > 3 * capacity_kw:
        guess = "W" if peak > 100 * capacity_kw else "UNIT"
        raise InputError(f"{found}; give --unit {POWER}={guess} if the unit is wrong, or correct --capacity-kw.")
    if peak > 1.2 * capacity_kw:
        log.notice(f"{found}; forecasts stop at the capacity, so check --capacity-kw.")
    elif 0 < power.max() < capacity_kw / 50:
        # A calm or stopped turbine makes little too; a wrong unit shows as power that still follows the wind.
        windy = frame[POWER][frame[SPEED] > 6].dropna() if SPEED in frame else power
        working = windy.nunique() > 2 and (windy > 0).mean() > 0.5
        working &= SPEED in frame or power.max() < capacity_kw / 500 or np.ptp(frame["time"].to_numpy()) > 3 * DAY
        advice = f"{found}; give --unit {POWER}=MW or =share if the unit is wrong, or correct --capacity-kw"
        if working and not unit_given:
            raise InputError(f"{advice} (--unit {POWER}=kW confirms it).")
        log.notice(f"{advice}.")
