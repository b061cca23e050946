"""One turbine's rows into one sorted series with each time once. Files and DataFrames both pass through here.

Times are milliseconds since 1970. A column whose name starts with ``#`` says where a row came from, and is dropped.
"""

from typing import Protocol

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.steps import (
    DAY_MS,
    HOUR_MS,
    SECOND_MS,
    YEAR_MS,
    on_minutes,
    snapped,
    stamp_text,
    step_of,
    step_text,
    strays,
)
from wind.core.wording import counted

FAULTY_SHARE = 0.1
"""Where a larger share of the rows or values is faulty, the table has been misunderstood, so it is refused."""
MAX_GRID_ROWS = 20_000_000
SPAN_YEARS = 60


class Account(Protocol):
    """Where the rules report to. It knows where rows came from, and what the user can do about them."""

    def notice(self, text: str) -> None:
        """Tell the user something."""

    def reject(self, rows: pd.DataFrame, key: str, reason: str) -> None:
        """Record rows that are left out."""

    def conflict(self, one: pd.Series, other: pd.Series) -> tuple[str, str]:
        """Where two rows of one time are, and how to tell such rows apart."""


def merged(frame: pd.DataFrame, keys: list[str], account: Account) -> pd.DataFrame:
    """``frame`` without jitter and stray stamps, sorted, with one row for each value of ``keys``."""
    for key in keys:
        written = frame[key].to_numpy()
        times = snapped(written) if key == "time" else on_minutes(written)
        if moved := int(np.abs(times - written).max()):
            frame = frame.assign(**{key: times})
        if moved >= SECOND_MS:
            account.notice(f"stamps up to {moved / SECOND_MS:.0f} s off their grid are rounded to it.")
    if (stray := strays(frame[keys[-1]].to_numpy())).any():
        account.reject(frame[stray], keys[-1], "far from every other time")
        frame = frame[~stray]
    return _merge_repeats(frame, keys, account)


def _merge_repeats(frame: pd.DataFrame, keys: list[str], account: Account) -> pd.DataFrame:
    """A blank erases nothing. Where values differ the last stands, unless that is common."""
    if len(keys) > 1 or not frame[keys[0]].is_monotonic_increasing:
        frame = frame.sort_values(keys, kind="stable", ignore_index=True)
    again = np.logical_and.reduce([np.append(False, np.diff(frame[key]) == 0) for key in keys])
    repeated = again | np.append(again[1:], False)
    values = [name for name in frame if name not in keys and not name.startswith("#")]
    if not repeated.any():
        return frame[[*keys, *values]]
    rows = frame[repeated]
    groups = rows.groupby(keys, sort=False)[values]
    overruled = rows[((rows[values] - groups.transform("last")).abs() > 1e-6).any(axis=1)]
    conflicts = len(overruled.drop_duplicates(keys))
    distinct = int((~again).sum())
    if conflicts > FAULTY_SHARE * distinct:
        twins = rows[(rows[keys] == overruled[keys].iloc[0]).all(axis=1)]
        where, fix = account.conflict(overruled.iloc[0], twins.iloc[-1])
        if len(hours := np.unique(rows[keys[-1]] % DAY_MS // HOUR_MS)) == 12 and hours[-1] - hours[0] == 11:
            fix = f"if they are from a 12-hour clock without AM or PM, export them again with 24 hours; {fix}"
        raise InputError(
            f"{conflicts:,} of {distinct:,} times are repeated with different values, such as on {where}; {fix}."
        )
    if conflicts:
        account.reject(overruled, keys[-1], "a later row has this time and other values")
        account.notice(f"{counted(conflicts, 'time')} repeated with different values; the last row of each is kept.")
    result = frame.loc[~again, [*keys, *values]]
    result.loc[repeated[~again], values] = groups.last().to_numpy()
    return result


def check_span(frame: pd.DataFrame, key: str, resample: str) -> None:
    """Refuse a series that is too long, or whose grid would be. ``resample`` says how to get a longer step."""
    times = frame[key].to_numpy()
    span = f"its times run from {stamp_text(times.min())} to {stamp_text(times.max())}"
    if np.ptp(times) > SPAN_YEARS * YEAR_MS:
        raise InputError(f"{span}, past the limit of {SPAN_YEARS} years; remove the wrong stamps or split it.")
    if key == "time" and (step := step_of(times)) and np.ptp(times) // step > MAX_GRID_ROWS:
        raise InputError(
            f"{span}, past the limit of {MAX_GRID_ROWS:,} steps of {step_text(step)}; "
            f"remove the wrong stamps or {resample}."
        )
