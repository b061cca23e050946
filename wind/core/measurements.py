"""A table of measurements, checked and put on its regular time grid."""

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError, InputError
from wind.core.schema import MEASUREMENTS
from wind.core.times import format_duration

MAX_GRID_ROWS = 20_000_000


def infer_grid(times: pd.DatetimeIndex) -> tuple[pd.Timedelta, pd.Timestamp]:
    """The commonest step between sorted, distinct ``times``, and the first of them on the commonest grid."""
    if len(times) < 2:
        raise HistoryError("At least two measurement times are needed to find the site's step; add more data.")
    ticks = times.as_unit("ns").asi8
    step = int(pd.Series(np.diff(ticks)).mode().iloc[0])
    phases = ticks % step
    return pd.Timedelta(step), times[np.argmax(phases == pd.Series(phases).mode().iloc[0])]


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


def on_grid(table: pd.DataFrame) -> pd.DataFrame:
    if "time" not in table and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("The measurements have no times; add a 'time' column or a DatetimeIndex.")
    columns = [name for name in MEASUREMENTS if name in table]
    if not columns:
        raise InputError(f"The measurements have no known column; name them from: {', '.join(MEASUREMENTS)}.")
    frame = finite_numbers(table[columns], "measurements")
    frame.index = utc_times(table.get("time", table.index), "measurement times")
    frame = frame[frame.index.notna() & ~frame.index.duplicated(keep="last")].sort_index()
    step, first = infer_grid(frame.index)
    if (frame.index[-1] - first) // step > MAX_GRID_ROWS:
        raise InputError(
            f"The measurements run from {first:%Y-%m-%d} to {frame.index[-1]:%Y-%m-%d}, over {MAX_GRID_ROWS:,} steps "
            f"of {format_duration(step)}; remove the wrong stamp or resample."
        )
    return frame.reindex(pd.date_range(first, frame.index[-1], freq=step, name="time", unit="ns"))
