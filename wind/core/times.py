"""Durations and instants as users write them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError

Duration = str | timedelta
Instant = str | datetime

_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400, "w": 604800, "week": 604800}
_TERM = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"
_LONGEST_SECONDS = 100 * 366 * 86400


def parse_duration(value: Duration, what: str = "duration") -> pd.Timedelta:
    """A duration of zero or more, such as ``10min``, ``4h``, ``1h30min`` or ``3d``."""
    seconds = -1.0
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif re.fullmatch(f"(?:{_TERM})+", text := str(value).strip().lower()):
        terms = [(float(count), unit if len(unit) < 3 else unit.rstrip("s")) for count, unit in re.findall(_TERM, text)]
        if all(unit in _SECONDS for _, unit in terms):
            seconds = sum(count * _SECONDS[unit] for count, unit in terms)
    if not 0 <= seconds <= _LONGEST_SECONDS:
        raise ConfigError(f"The {what} '{value}' is not a duration; write it like 10min, 4h or 3d.")
    return pd.Timedelta(timedelta(seconds=seconds))


def format_duration(duration: timedelta) -> str:
    """The shortest text in hours, minutes or seconds that ``parse_duration`` reads back."""
    seconds = duration.total_seconds()
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:g}s"


def valid_times(issue_times: pd.DatetimeIndex, leads: int, step: pd.Timedelta) -> pd.DatetimeIndex:
    """The ``leads`` steps after each issue time in turn."""
    return issue_times.repeat(leads) + np.tile(np.arange(1, leads + 1), len(issue_times)) * step.to_timedelta64()


def parse_time(value: Instant, what: str = "time") -> pd.Timestamp:
    """An ISO instant in UTC; one without an offset is taken to be UTC already."""
    try:
        stamp = pd.to_datetime(value, format="ISO8601", utc=True) if isinstance(value, str) else pd.Timestamp(value)
        if not pd.isna(stamp):
            return (stamp.tz_localize("UTC") if stamp.tzinfo is None else stamp.tz_convert("UTC")).as_unit("ns")
    except (ValueError, TypeError, OverflowError):
        pass
    raise ConfigError(f"The {what} '{value}' is not a time; write it like 2015-06-01T12:00Z.")


def count_steps(duration: timedelta, step: timedelta, what: str = "horizon") -> int:
    """How many steps make ``duration``, which must be a positive multiple of ``step``."""
    count, rest = divmod(duration, step)
    if rest or count < 1:
        nearest = format_duration(step * max(1, round(duration / step)))
        raise ConfigError(
            f"The {what} {format_duration(duration)} is not a positive multiple of the site's "
            f"{format_duration(step)} step; use for example {nearest}."
        )
    return int(count)
