"""Rows that state their interval: by a start and an end, by a range in one cell, or as a numbered period of a day.

Such a row is timed by its start plus its length, since writers' end stamps are unsound where clocks change.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.state import Array
from wind.core.steps import DAY_MS, HOUR_MS, MINUTE_MS
from wind.core.wording import quoted
from wind.readers.columns.numbers import matches
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.times.hours import NumberedHours, numbered_hours
from wind.readers.times.stamps import Stamps, numbers_in, read_stamps
from wind.readers.times.time_columns import Parts

_LABEL = r"(?: ?\((?P<zone>[A-Za-z][\w/+: -]*)\))?$"
_RANGES = (
    rf"^(?P<start>.*\d:\d\d[^–]*?|\d\d)(?:[\s\x{{a0}}]+(?:-|to|bis)[\s\x{{a0}}]+|\s*–\s*)(?P<end>[^()]*\d[^()]*?){_LABEL}",
    rf"^(?P<start>[\d-]+T[\d:.Z+-]+)/(?P<end>[\d-]+T[\d:.Z+-]+){_LABEL}",
)
# Without blanks, the end of a range looks like an offset; but a file has few offsets.
_TIGHT_RANGE = rf"^(?P<start>.*\d:\d\d)-(?P<end>\d\d?:\d\d){_LABEL}"
MOST_OFFSETS = 4
_PERIOD_MINUTES = (60, 30, 15, 10, 5)
_START, _END = -1, -2


@dataclass(frozen=True)
class RowTimes:
    """The stamps of rows, and what their interval adds to them."""

    stamps: Stamps
    shift: Array | float = 0.0
    """Milliseconds from the stamp to the end of the interval."""
    length: Array | None = None
    zone: str = ""
    """The zone that every cell names after its range."""
    convention: str = "as written"
    hours: NumberedHours | None = None
    """Hours that are named by their ends. The stamps are then the midnights that their days begin with."""


def _halves(cells: Cells, place: int) -> tuple[Cells, str] | None:
    """Cells with the two ends of a column of ranges, and the zone that follows them all."""
    text = cells.text(place)
    pattern = next((pattern for pattern in (*_RANGES, _TIGHT_RANGE) if matches(text[:200], pattern).mean() > 0.5), "")
    if not pattern:
        return None
    split = pc.extract_regex(text, pattern)
    start, end, zone = (pc.fill_null(pc.struct_field(split, name), "") for name in ("start", "end", "zone"))
    if pattern == _TIGHT_RANGE and len(pc.unique(end)) <= MOST_OFFSETS + 1:
        return None
    labels = pd.Series(zone.to_numpy())
    common = labels.mode()[0] if (labels != "").mean() > 0.9 else ""
    return Cells(cells.columns | {_START: start, _END: end}, cells.lines), common


def _lengths(
    cells: Cells, layout: Layout, parts: Parts, end: int, start: Stamps, options: ReaderOptions, log: Log
) -> Array:
    """End less start, or the neighbours' length where a clock change has spoilt that."""
    if only_clock := matches(cells.text(end)[:200], r"^\d\d?(?:[:.h]\d\d){0,2}\D*$").mean() > 0.5:
        day = {name: place for name, place in parts.items() if name != "clock"}
        ends = read_stamps(cells, layout, day | {"clock": end}, options, log)
    else:
        order = options.date_order or start.date_order or None
        ends = read_stamps(cells, layout, {"stamp": end}, options.model_copy(update={"date_order": order}), log)
    stated = np.isfinite(ends.offsets) & np.isfinite(start.offsets)
    lengths = (
        ends.wall - start.wall - (np.where(stated, ends.offsets, 0) - np.where(stated, start.offsets, 0)) * MINUTE_MS
    )
    lengths = np.where(only_clock & (lengths < 0), lengths + DAY_MS, lengths)
    usual = pd.Series(np.where(lengths > 0, lengths, np.nan)).rolling(5, 1, center=True).median().to_numpy()
    spoilt = ~(lengths > 0) | np.isin((lengths - usual) % DAY_MS, (HOUR_MS, DAY_MS - HOUR_MS))
    return np.where(spoilt, np.nan_to_num(usual), lengths)


def _periods(cells: Cells, layout: Layout, parts: Parts, options: ReaderOptions, log: Log) -> RowTimes:
    """Period n of length l ends at midnight + n l of elapsed time, so a day of a clock change has more or fewer."""
    days = read_stamps(cells, layout, {name: place for name, place in parts.items() if name != "period"}, options, log)
    numbers, name = numbers_in(cells, parts["period"]), quoted(layout.names[parts["period"]])
    numbers = numbers + (numbers == 0).any()
    most = np.nanmax(numbers, initial=0)
    fitting = [length for length in _PERIOD_MINUTES if abs(most * length - 24 * 60) <= 60]
    if not (minutes := layout.service.period_minutes or next(iter(fitting), 0)):
        raise InputError(f"{name} does not show how long a period is; read it with a whole day of rows.")
    if not layout.service.period_minutes:
        log.notice(f"{name} counts to {most:.0f} in a day, so a period is taken as {minutes} minutes.")
    sound = (numbers >= 1) & (numbers * minutes <= 25 * 60) & (numbers % 1 == 0)
    if (sound & (numbers * minutes > 24 * 60)).any() and not (options.timezone or layout.service.zone):
        raise InputError(f"{name} has a day of 25 hours, so its dates are local; give --timezone ZONE.")
    midnights = Stamps(
        np.where(sound, days.wall // DAY_MS * DAY_MS, np.nan), np.full(len(sound), np.nan), days.date_order
    )
    length = np.full(len(sound), float(minutes * MINUTE_MS))
    return RowTimes(midnights, numbers * length, length, convention=f"the end of each {minutes} min period in {name}")


def row_times(cells: Cells, layout: Layout, parts: Parts, options: ReaderOptions, log: Log) -> RowTimes:
    """The clock reading of every row, and its interval if it states one."""
    if "period" in parts:
        return _periods(cells, layout, parts, options, log)
    if options.stamps != "start" and (hours := numbered_hours(cells, layout, parts)):
        day_parts = {name: place for name, place in parts.items() if name not in ("hour", "clock")}
        days = read_stamps(cells, layout, day_parts, options, log, days_only=True)
        if not np.isfinite(days.offsets).any():
            return RowTimes(replace(days, wall=np.where(np.isnan(hours.numbers), np.nan, days.wall)), hours=hours)
    parts = dict(parts)
    zone = ""
    end = parts.pop("end", None)
    ranged = "clock" if "clock" in parts else "stamp"
    named = [layout.names[place] for place in (parts.get(ranged), end) if place is not None]
    if end is None and ranged in parts and (split := _halves(cells, parts[ranged])):
        (cells, zone), parts[ranged], end = split, _START, _END
    stamps = read_stamps(cells, layout, parts, options, log)
    if end is None:
        return RowTimes(stamps)
    lengths = _lengths(cells, layout, parts, end, stamps, options, log)
    convention = f"the end of each interval in {' to '.join(map(quoted, named))}"
    # A day or a month ends when the clock says so.
    long = lengths > 6 * HOUR_MS
    return RowTimes(replace(stamps, wall=stamps.wall + long * lengths), ~long * lengths, lengths, zone, convention)
