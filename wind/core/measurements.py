"""A table of measurements, checked and put on its regular time grid."""

import re
import warnings

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError, InputError, WindWarning
from wind.core.merging import MAX_GRID_ROWS, check_span, merged
from wind.core.plausibility import impossible_median, negative_production, power_doubt, sentinels
from wind.core.schema import MEASUREMENTS, POWER
from wind.core.state import Array
from wind.core.steps import off_grid, stamp_text, step_of, step_text
from wind.core.wording import counted, listed, quoted

__all__ = ["MAX_GRID_ROWS", "as_frame", "check_power", "finite_numbers", "infer_grid", "on_grid", "utc_times"]

_ROW = "#row"
_TURBINE = re.compile(r"(?:wind.?)?(?:turbine|turb|wtg|wec).?(?:id|name|no|number)?", re.IGNORECASE)


def infer_grid(times: pd.DatetimeIndex) -> tuple[pd.Timedelta, pd.Timestamp]:
    """The commonest step between sorted, distinct ``times``, and the first of them on the commonest grid."""
    ticks = times.as_unit("ns").asi8
    if (step := step_of(ticks)) is None:
        raise HistoryError("At least two measurement times are needed to find the site's step; add more data.")
    return pd.Timedelta(step), times[np.argmin(off_grid(ticks, step))]


def utc_times(values: pd.Series | pd.Index, what: str) -> pd.DatetimeIndex:
    try:
        if pd.api.types.is_numeric_dtype(values):
            raise ValueError("they are plain numbers")
        return pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601")).as_unit("ns")
    except (ValueError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The {what} cannot be read as times ({reason}); give datetimes or ISO text.") from None


def finite_numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    try:
        return frame.astype(float).replace([np.inf, -np.inf], np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"The {what} must be numbers ({error}); use NaN for what is missing.") from None


def as_frame(data: object, what: str = "measurements") -> pd.DataFrame:
    """A DataFrame as it is, or one made from a table that can give one, as pyarrow's and Polars' can."""
    frame = data.to_pandas() if hasattr(data, "to_pandas") else data
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"A {type(data).__name__} is not {what}; give a pandas DataFrame or a pyarrow Table.")
    return frame


class _Warnings:
    """The account of a DataFrame: what a file's reader would note becomes a warning."""

    def notice(self, text: str) -> None:
        warnings.warn(f"In the measurements, {text}", WindWarning, stacklevel=2)

    def reject(self, rows: pd.DataFrame, key: str, reason: str) -> None:
        self.notice(f"{counted(len(rows), 'row')} left out, first at {stamp_text(rows[key].iloc[0])}: {reason}.")

    def conflict(self, one: pd.Series, other: pd.Series) -> tuple[str, str]:
        where = f"rows {one[_ROW]:.0f} and {other[_ROW]:.0f}, counting from 0"
        return where, "if they are several turbines, keep one, or sum their power for each time"


def _sound_values(name: str, written: pd.Series, values: Array, account: _Warnings) -> Array:
    if infinite := int(np.isinf(written.to_numpy(float, na_value=np.nan)).sum()):
        account.notice(f"{name} has {counted(infinite, 'infinite value')}, read as missing.")
    if (marked := sentinels(name, values, values)).any():
        shown = ", ".join(f"{value:g}" for value in np.unique(values[marked])[:4])
        account.notice(f"{shown} in {name} is read as missing.")
        values = np.where(marked, np.nan, values)
    if (median := impossible_median(name, values)) is not None:
        account.notice(f"{name} is typically {median:.6g}, which it cannot be; convert it to the unit in its name.")
    return values


def _checked(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """The numbers in ``frame``, which came from ``table``, after the rules that a file's rows pass."""
    for name in table:
        if _TURBINE.fullmatch(str(name)) and len(ids := table[name].dropna().unique()) > 1:
            raise InputError(
                f"{quoted(name)} names {len(ids):,} turbines: {listed(ids)}; keep one, or sum their power by time."
            )
    account = _Warnings()
    timed = frame.index.notna()
    if not timed.all():
        account.notice(f"{counted(int((~timed).sum()), 'row')} without a time stamp left out.")
    if not timed.any():
        return frame[timed]
    columns = {name: _sound_values(name, table[name], frame[name].to_numpy(), account)[timed] for name in frame}
    milliseconds = (frame.index.asi8[timed] + 500_000) // 1_000_000
    rows = merged(pd.DataFrame({"time": milliseconds, _ROW: np.flatnonzero(timed), **columns}), ["time"], account)
    check_span(rows, "time", "resample it")
    times = rows.pop("time").to_numpy()
    if (step := step_of(times)) and (off := int(off_grid(times, step).sum())):
        account.notice(f"{counted(off, 'time')} off the {step_text(step)} grid will not be used; resample them.")
    return rows.set_axis(pd.to_datetime(times * 1_000_000, unit="ns", utc=True))


def on_grid(data: object, *, checked: bool = False) -> pd.DataFrame:
    """The measurement columns of a table, with a row for every step.

    Rows that are already ``checked``, as the lake's are, have distinct times and pass no rule again.
    """
    table = as_frame(data)
    if "time" not in table and "time" in table.index.names:
        table = table.reset_index([name for name in table.index.names if name and name not in table])
    if "time" not in table and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("The measurements have no times; add a 'time' column or a DatetimeIndex.")
    columns = [name for name in MEASUREMENTS if name in table]
    if not columns:
        raise InputError(f"The measurements have no known column; name them from: {', '.join(MEASUREMENTS)}.")
    if twice := [name for name in ("time", *columns) if isinstance(table.get(name), pd.DataFrame)]:
        raise InputError(f"The measurements have several '{twice[0]}' columns; keep one turbine's, or sum their power.")
    frame = finite_numbers(table[columns], "measurements")
    frame.index = utc_times(table.get("time", table.index), "measurement times")
    try:
        frame = frame.sort_index() if checked else _checked(table, frame)
        step, first = infer_grid(frame.index)
        if checked and (frame.index[-1] - first) // step > MAX_GRID_ROWS:
            check_span(pd.DataFrame({"time": frame.index.as_unit("ms").asi8}), "time", "resample it")
    except InputError as error:
        raise InputError(f"The table of measurements cannot be used: {error}") from None
    return frame.reindex(pd.date_range(first, frame.index[-1], freq=step, name="time", unit="ns"))


def check_power(measurements: pd.DataFrame, capacity_kw: Array) -> None:
    """Question power that does not fit the capacity at each time. The column's name vouches for kW if it is low."""
    if POWER in measurements and (found := negative_production(measurements[POWER].to_numpy(), capacity_kw.max())):
        _Warnings().notice(f"{found}; if the meter counts production as negative, reverse the sign of {POWER}.")
    if doubt := power_doubt(measurements.index.asi8 // 1_000_000, measurements, capacity_kw):
        unit = f"is in {doubt.likely_unit}" if doubt.likely_unit else "has another unit"
        advice = f"{doubt.found}; if {POWER} {unit}, convert it to kW, or else correct capacity_kw."
        if doubt.kind == "far above":
            raise InputError(f"In the measurements, {advice}")
        _Warnings().notice(advice)
