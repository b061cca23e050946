"""From time cells to clock readings. Dates and times of day repeat, so each distinct one is parsed once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.state import Array
from wind.core.steps import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from wind.readers import limits
from wind.readers.columns.numbers import matches, parse_numbers
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.times.dates import day_number, full_year, parse_dates
from wind.readers.times.time_columns import Parts
from wind.readers.times.zones import offset_minutes

UNKNOWN_ZONE = np.inf
_HOURS_A_YEAR = 8760
_EXCEL_1970 = 25_569
_ISO = r"^\d{4}-\d\d-\d\d(?:[T ]|$)"
_DATE_THEN_CLOCK = (
    r"^(?P<date>\d{8}|\d{1,4}[-/. 年] ?\d{1,2}[-/. 月] ?\d{1,4})(?:[日.]?[T_ ,:\x{a0}-]+|日|$)(?P<clock>.*)$"
)
_ZONE = r"(?:z|[a-z]{3,4})?\s*(?:[+−-]\d\d?(?::?\d\d)?)?"
_CLOCK = re.compile(
    r"(?P<before>上午|下午)?\s*(?:(\d\d?)(?:[:.h时点_](\d\d?)(?:[:.分_](\d\d?)(?P<part>[.,:]\d+)?秒?|分)?|[h时点])?|(\d\d)(\d\d)(\d\d)?)"
    rf"\s*(?:uhr|h(?![a-z])|(?P<half>[ap])\.?\s?m\.?)?\s*\(?(?P<zone>{_ZONE})\)?(?:\[[\w/+-]+\])?",
    re.IGNORECASE,
)
_THEN_CLOCK = r"([ ,]+\d\d?:\d\d(?::\d\d)?\D*)$"
# Dates without a year, and the same in a leap year, so that every one exists.
_YEARLESS = {
    rf"^(\d\d?)([-/.])(\d\d?)\.?{_THEN_CLOCK}": r"\1\2\3\22000\4",
    rf"^(\pL{{3,9}}\.? \d\d?|\d\d?[ .-]+\pL{{3,9}}){_THEN_CLOCK}": r"\1 2000\2",
}
_CLOCK_INSIDE = re.compile(
    r"(?<![\d+])\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?\s?m\b\.?)?"
    r"(?:\s*(?:Z|UTC|GMT|[A-Z]{2,3}T)\b)?(?:\s*[+-]\d\d?(?::?\d\d)?\b)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """Clock readings in milliseconds since 1970, NaN where unreadable, with any minutes east of UTC that they state."""

    wall: Array
    offsets: Array
    date_order: str = ""


def _clock(text: str) -> tuple[float, float]:
    """Milliseconds since midnight, and the stated offset. 24:00 is the end of the day."""
    if not text:
        return 0, np.nan
    # Only in 13-50-00 is a hyphen not the sign of an offset.
    match = _CLOCK.fullmatch(text.replace("-", ":") if re.fullmatch(r"\d\d-\d\d(?:-\d\d)?", text) else text[:60])
    if match is None:
        return np.nan, np.nan
    hour, minute, second = (int(text or 0) for text in (match.group(2, 3, 4) if match[2] else match.group(6, 7, 8)))
    if half := (match["half"] or {"上午": "a", "下午": "p"}.get(match["before"], "")).lower():
        if hour > 12 and half == "a":
            return np.nan, np.nan
        hour = hour % 12 + (12 if half == "p" else 0)
    since = hour * HOUR_MS + minute * MINUTE_MS + (second + float(f"0.{(match['part'] or '.0')[1:]}")) * SECOND_MS
    if minute > 59 or second > 60 or since > DAY_MS:
        return np.nan, np.nan
    offset = offset_minutes(match["zone"]) if match["zone"] else np.nan
    return round(since), UNKNOWN_ZONE if offset is None else offset


def _distinct(column: pa.ChunkedArray) -> tuple[list[str], Array]:
    texts = pc.unique(column)
    return texts.to_pylist(), pc.index_in(column, texts).to_numpy()


def _clocks(column: pa.ChunkedArray, parse: Callable[[str], tuple[float, float]] = _clock) -> tuple[Array, Array]:
    texts, index = _distinct(column)
    table = np.array([parse(text) for text in texts], float).reshape(-1, 2)
    return table[index, 0], table[:, 1].astype(np.float32)[index]


def _split_loosely(text: str) -> tuple[str, str]:
    match = _CLOCK_INSIDE.search(text[:80])
    return (f"{text[: match.start()]} {text[match.end() :]}".strip(" ,T"), match[0]) if match else (text, "")


def _split(chunk: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The date and the time of day of each stamp."""
    if matches(chunk, _ISO).all():
        return pc.utf8_slice_codeunits(chunk, 0, 10), pc.utf8_slice_codeunits(chunk, 11, 80)
    split = pc.extract_regex(chunk, _DATE_THEN_CLOCK)
    halves = [pc.struct_field(split, name) for name in ("date", "clock")]
    if split.null_count:
        loose = [_split_loosely(text) for text in chunk.filter(split.is_null()).to_pylist()]
        for side in (0, 1):
            halves[side] = pc.replace_with_mask(halves[side], split.is_null(), pa.array([pair[side] for pair in loose]))
    return halves[0], halves[1]


def _written(column: pa.ChunkedArray, clock_apart: bool, options: ReaderOptions, log: Log) -> Stamps:
    halves = [_split(chunk) for chunk in column.chunks if len(chunk)]
    dates, index = _distinct(pa.chunked_array([half[0] for half in halves]))
    since, offsets = _clocks(pa.chunked_array([half[1] for half in halves]))
    within_day = clock_apart or bool((since > 0).any())
    days, order = parse_dates(dates, np.bincount(index), within_day, options.date_order, log)
    return Stamps(days[index] * DAY_MS + (0 if clock_apart else since), offsets, order)


def _days(year: Array, month: Array, day: Array) -> Array:
    whole = (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    sound = whole & (year >= 0) & (year < 1e4) & (month >= 0) & (month < 100) & (day >= 0) & (day < 100)
    keys, index = np.unique(np.where(sound, year * 1e4 + month * 100 + day, 0).astype(np.int64), return_inverse=True)
    return np.array([day_number(full_year(k // 10_000), k // 100 % 100, k % 100) for k in keys.tolist()], float)[index]


def _time_of_day(hour: Array, minute: Array | float, second: Array | float) -> Array:
    since = np.round(hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS)
    sound = (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second <= 60) & (since <= DAY_MS)
    return np.where(sound, since, np.nan)


def _from_day_fraction(days: Array) -> Array:
    """Milliseconds from days that were rounded when written: to whole minutes if all are near one, else seconds."""
    exact = days * DAY_MS
    minutes = np.round(exact / MINUTE_MS) * MINUTE_MS
    near = not (np.abs(exact - minutes) > 5 * SECOND_MS).any()
    return minutes if near else np.round(exact / SECOND_MS) * SECOND_MS


def _numeric(numbers: Array) -> Stamps | None:
    """Stamps that are plain numbers: Excel serials, digits such as 201401142220, or epochs."""
    unstated = np.full(len(numbers), np.nan, np.float32)
    digits = len(str(int(np.nanmedian(numbers))))
    if digits == 5:
        return Stamps(_from_day_fraction(numbers - _EXCEL_1970), unstated)
    if digits in (10, 12, 14):
        full = numbers * 10.0 ** (14 - digits)
        year, month, day, hour, minute, second = (
            full // 10.0**p % (1e4 if p == 10 else 100) for p in range(10, -1, -2)
        )
        wall = _days(year, month, day) * DAY_MS + _time_of_day(hour, minute, second)
        if np.isfinite(wall).sum() > 0.9 * np.isfinite(numbers).sum() and np.nanmedian(year) >= limits.FIRST_YEAR:
            return Stamps(np.where(full < 1e14, wall, np.nan), unstated)
    if digits in (9, 10, 12, 13, 15, 16, 18, 19):
        return Stamps(np.round(numbers * 1000.0 ** (4 - digits // 3)), np.zeros_like(unstated))
    return None


def numbers_in(cells: Cells, place: int) -> Array:
    """A column of plain numbers, such as years or hours."""
    column = cells.columns[place]
    values = parse_numbers(pc.replace_substring(column, ",", ".") if column.type == pa.string() else column, ".")
    return np.where(np.abs(values.values) < 1e20, values.values, np.nan)


def _start_date(options: ReaderOptions, lack: str) -> date:
    if options.start_date is None:
        raise InputError(f"{lack}; give the date of its first day with --start-date YYYY-MM-DD.")
    return options.start_date


def _in_years(month: Array, day: Array, start: date) -> Array:
    """Days since 1970 for rows that begin on or after ``start``, and enter a new year where December is left."""
    known = pd.Series(month * 100 + day).ffill().bfill().to_numpy()
    steps = np.diff(known, prepend=known[0])
    years = start.year + (known[0] < start.month * 100 + start.day) + np.cumsum(1 * (steps < -1000) - (steps > 1000))
    return _days(years.astype(float), month, day)


def _counted_rows(cells: Cells, layout: Layout, options: ReaderOptions, log: Log) -> Array:
    """The clock of rows that have none: they fill a year from 1 January, by the hour unless there are more."""
    stated = re.search(layout.service.year, "\n".join(layout.preamble), re.MULTILINE)
    lack = "its rows have no stamps and it states no year"
    start = (
        date(int(stated[1]), 1, 1)
        if stated and int(stated[1]) and not options.start_date
        else _start_date(options, lack)
    )
    rows = (cells.lines - layout.first_line) // (np.diff(cells.lines).min() if len(cells.lines) > 1 else 1)
    per_hour = max(1, round((rows[-1] + 1) / _HOURS_A_YEAR))
    if rows[-1] >= _HOURS_A_YEAR + 24 and (rows[-1] + 1) % _HOURS_A_YEAR:
        raise InputError(f"its {rows[-1] + 1:,} rows have no stamps and do not make up a year; add a column of times.")
    log.notice(f"its rows have no stamps, and are read as every {60 / per_hour:g} min from {start} 00:00.")
    return np.asarray(day_number(start.year, start.month, start.day) * DAY_MS + rows * (HOUR_MS / per_hour))


def _stamp(cells: Cells, place: int, clock_apart: bool, options: ReaderOptions, log: Log) -> Stamps:
    column = cells.text(place)
    if matches(column[:200], r"^\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?$").mean() > 0.5:
        numbers = numbers_in(cells, place)
        if np.isfinite(numbers).any() and (stamps := _numeric(numbers)):
            return Stamps(stamps.wall // DAY_MS * DAY_MS, stamps.offsets) if clock_apart else stamps
        column = pc.replace_substring_regex(column, r"[.,]0+$", "")
    iso = matches(column[:200], r"^\d{4}-\d\d-\d\d").mean() > 0.5  # The patterns below are slow to compile.
    for pattern, dated in () if iso else _YEARLESS.items():
        if matches(column[:200], pattern).mean() > 0.5:
            start = _start_date(options, "its dates have no year")
            stamps = _written(pc.replace_substring_regex(column, pattern, dated), clock_apart, options, log)
            days = pd.DatetimeIndex((stamps.wall // DAY_MS).astype("datetime64[D]"))
            wall = (
                _in_years(days.month.to_numpy(float), days.day.to_numpy(float), start) * DAY_MS + stamps.wall % DAY_MS
            )
            return Stamps(wall, stamps.offsets, stamps.date_order)
    return _written(column, clock_apart, options, log)


def _clock_column(cells: Cells, parts: Parts) -> tuple[Array, Array | None]:
    """Milliseconds since midnight from a column of clock text, hours, HHMM or day fractions, or from several."""
    place = parts["clock"] if "clock" in parts else parts["hour"]
    text = cells.text(place)
    if matches(text[:200], r"^[\d.,eE-]*$").mean() <= 0.5:
        return _clocks(text, lambda cell: _clock(cell) if cell else (np.nan, np.nan))
    numbers = numbers_in(cells, place)
    if "minute" in parts:
        second = numbers_in(cells, parts["second"]) if "second" in parts else 0.0
        return _time_of_day(numbers, numbers_in(cells, parts["minute"]), second), None
    top = np.nanquantile(numbers, 0.98) if np.isfinite(numbers).any() else 0
    if (numbers % 1 > 0).any():
        if matches(text, r"^\d\d?\.[0-5]\d$").mean() > 0.9:
            return _clocks(text)
        return _time_of_day(_from_day_fraction(numbers if top <= 1 else numbers / 24) / HOUR_MS, 0.0, 0.0), None
    if top > 2400 or matches(text[:200], r"^\d{6}$").any():
        return _time_of_day(numbers // 10_000, numbers // 100 % 100, numbers % 100), None
    if top > 24 or matches(text[:200], r"^\d{4}$").any():
        return _time_of_day(numbers // 100, numbers % 100, 0.0), None
    return _time_of_day(numbers, 0.0, 0.0), None


def _split_days(cells: Cells, parts: Parts, options: ReaderOptions) -> Array:
    day = numbers_in(cells, parts["day"])
    if "year" in parts:
        year, ones = numbers_in(cells, parts["year"]), np.ones(len(day))
        if "month" in parts:
            return _days(year, numbers_in(cells, parts["month"]), day)
        return np.where((day >= 1) & (day < 367), _days(year, ones, ones) + day - 1, np.nan)
    if "month" in parts:
        start = _start_date(options, "has months and days but no year (--column year=HEADER names one)")
        return _in_years(numbers_in(cells, parts["month"]), day, start)
    start = _start_date(options, "numbers its days but gives no dates")
    return day_number(start.year, start.month, start.day) + day - 1


def read_stamps(
    cells: Cells, layout: Layout, parts: Parts, options: ReaderOptions, log: Log, *, days_only: bool = False
) -> Stamps:
    """The clock reading of every row. With ``days_only``, the caller reads the time of day from a column of its own."""
    clock_apart = days_only or "clock" in parts or "hour" in parts
    if "stamp" in parts:
        stamps = _stamp(cells, parts["stamp"], clock_apart, options, log)
    else:
        wall = (
            _counted_rows(cells, layout, options, log)
            if "row" in parts
            else np.round(_split_days(cells, parts, options) * DAY_MS)
        )
        stamps = Stamps(wall, np.full(len(wall), np.nan, np.float32))
    if days_only or not clock_apart:
        return stamps
    since, offsets = _clock_column(cells, parts)
    return Stamps(stamps.wall + since, stamps.offsets if offsets is None else offsets, stamps.date_order)
