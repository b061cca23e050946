"""From clock readings to UTC: which zone applies, the days on which clocks change, and stamps that cannot be right."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.state import Array
from wind.core.steps import DAY_MS, HOUR_MS, MINUTE_MS
from wind.core.wording import counted, quoted
from wind.readers import limits
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.times.dates import day_number
from wind.readers.times.hours import NumberedHours, hour_ends
from wind.readers.times.intervals import MOST_OFFSETS, row_times
from wind.readers.times.stamps import UNKNOWN_ZONE
from wind.readers.times.time_columns import Parts
from wind.readers.times.zones import LOCAL_STANDARD, parse_zone, zone_in_column, zone_in_header, zone_in_preamble

EARLIEST = day_number(limits.FIRST_YEAR, 1, 1) * DAY_MS
LATEST = day_number(limits.LAST_YEAR + 1, 1, 1) * DAY_MS
FIRST_PASS = "an hour that the clock change repeats appears once, and is read as its first pass."
_FOOTER_ROWS = 40
_OFFSET = "give its fixed offset, as in --timezone UTC-6 (solar time is ahead by an hour for each 15° east)"


@dataclass(frozen=True)
class Instants:
    """Milliseconds since 1970 in UTC, NaN for rejected rows, and how they were arrived at."""

    utc: Array
    zone: str
    zone_source: str
    date_order: str
    convention: str
    length: Array | None
    """Of each row's interval, in milliseconds, if the rows state one."""
    repeated_hour_ms: int = 0
    """If all rows lie in one pass of an hour that the clocks repeat, how much later the second pass is."""


def _texts(cells: Cells, parts: Parts, rows: Array) -> list[str]:
    places = cells.columns if "row" in parts else parts.values()
    return [" ".join(row) for row in zip(*(cells.at(place, rows) for place in places), strict=True)]


def _first(cells: Cells, parts: Parts, rows: Array) -> str:
    first = np.arange(len(rows)) == rows.argmax()
    return f"{quoted(_texts(cells, parts, first)[0])} on line {cells.lines[first][0]}"


def _sound_readings(wall: Array, cells: Cells, parts: Parts, log: Log) -> Array:
    """``wall`` without unreadable stamps and implausible years. Many of either refuse the file."""
    unread = np.isnan(wall)
    implausible = (wall < EARLIEST) | (wall >= LATEST)
    few = FAULTY_SHARE * len(wall)
    if implausible.sum() > max(1, few) or (implausible.any() and (implausible | unread).all()):
        days = int(np.clip(wall[implausible][0] // DAY_MS, -1e9, 1e9))
        year = np.datetime64(days, "D").astype("datetime64[Y]").astype(int) + 1970
        raise InputError(
            f"the year {year} is not plausible ({_first(cells, parts, implausible)}); correct the dates, "
            f"which must lie from {limits.FIRST_YEAR} to {limits.LAST_YEAR}."
        )
    footer = np.zeros(len(wall), bool)
    if not unread.all() and (tail := int(unread[::-1].argmin())) <= _FOOTER_ROWS:
        footer[len(wall) - tail :] = True
    faulty = unread & ~footer
    if faulty.sum() > max(2, few) or unread.all():
        raise InputError(
            f"{counted(int(faulty.sum()), 'time')} of {len(wall):,} cannot be read, "
            f"first {_first(cells, parts, faulty)}; "
            "check --column time=HEADER and --date-order, or write them like 2024-01-31 13:50."
        )
    for rows, reason in (
        (footer, "a footer or a cut-off last line"),
        (faulty, "not a time"),
        (implausible, "implausible year"),
    ):
        log.reject(cells.lines[rows], _texts(cells, parts, rows), reason)
    return np.where(implausible, np.nan, wall)


def _stated_zone(layout: Layout, parts: Parts, in_cells: str) -> tuple[str, str]:
    """The zone that the file gives for stamps without an offset, and where it does."""
    headers = [layout.headers[place] for place in parts.values()]
    stated = {
        "from the cells": in_cells and (zone_in_header(in_cells) or in_cells),
        "from the header": next(filter(None, (zone_in_header(header.text) for header in headers)), None),
        "from the unit row or legend": next(filter(None, (zone_in_header(h.unit_row) for h in headers)), None),
        "from the preamble": zone_in_preamble(layout.notes),
        f"by {layout.service.name} convention": layout.service.zone,
        "from a column": zone_in_column(layout.names, layout.samples),
    }
    return next(((zone, source) for source, zone in stated.items() if zone), ("", ""))


def _zone(stated: str, source: str, options: ReaderOptions, log: Log) -> tuple[str, str]:
    """The zone of stamps that state none, and who says so."""
    if options.timezone:
        if stated and parse_zone(stated) not in (None, parse_zone(options.timezone)):
            log.notice(f"the file says that its times are in {stated}, but --timezone {options.timezone} is used.")
        elif stated == LOCAL_STANDARD and (zone := parse_zone(options.timezone)) and zone.utcoffset(None) is None:
            raise InputError(f"its times are in LST, which has no summer time, unlike {options.timezone}; {_OFFSET}.")
        return options.timezone, "from --timezone"
    if not stated:
        log.notice("no time zone is stated, so times are read as UTC; --timezone ZONE says otherwise.")
        return "UTC", "assumed"
    if stated == LOCAL_STANDARD:
        raise InputError(f"its times are in LST, local standard or solar time; {_OFFSET}, or export it in UTC.")
    if parse_zone(stated) is None:
        raise InputError(
            f"its time zone {quoted(stated)} is not understood; give one such as --timezone Europe/Madrid."
        )
    return stated, source


def _in_zone(wall: Array, zone: tzinfo, summer: bool) -> Array:
    local = pd.DatetimeIndex(wall.astype(np.int64).astype("datetime64[ms]"))
    utc = local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
    return np.where(utc.isna(), np.nan, utc.as_unit("ms").asi8)


def _second_pass(wall: Array) -> Array:
    """For one series' rows in a repeated hour, oldest first: 0 in its first pass, 1 in its second, NaN if unclear."""
    back = np.flatnonzero(np.diff(wall) <= 0)
    if len(back) == 1:
        return (np.arange(len(wall)) > back[0]).astype(float)
    rows = pd.Series(wall)
    first, last = ~rows.duplicated().to_numpy(), ~rows.duplicated(keep="last").to_numpy()
    return np.where(first & ~last, 0, np.where(last & ~first, 1, np.nan if len(back) else 0))


def _begins_in_hour(wall: Array, in_hour: Array) -> bool:
    """Whether a series has no rows before the repeated hour, and goes on in the hour after it."""
    return bool(wall.min() == in_hour.min() and ((wall > in_hour.max()) & (wall <= in_hour.max() + HOUR_MS)).any())


def _repeated_hour_ms(wall: Array, utc: Array, zone: tzinfo) -> int:
    """How much later all rows would be in the second pass of a repeated hour; 0 unless all are read as its first."""
    if zone.utcoffset(None) is not None or not np.isfinite(utc).all() or np.ptp(utc) >= HOUR_MS:
        return 0
    second_pass = np.maximum(_in_zone(wall, zone, summer=True), _in_zone(wall, zone, summer=False))
    return int((second_pass - utc).min())


def _ends_of_hours(midnights: Array, hours: NumberedHours, zone: tzinfo, series: Array | None) -> Array:
    codes = np.zeros(len(midnights), np.int32) if series is None else series

    def in_order(wall: Array) -> Array:
        return _localize(wall, zone, np.zeros(len(wall), np.int32), Log(""))

    def each(wall: Array) -> Array:
        return _localize(wall, zone, None, Log(""))

    return hour_ends(midnights, hours, codes, each, in_order)


def _localize(wall: Array, zone: tzinfo, series: Array | None, log: Log) -> Array:
    """UTC for local readings. The order of each series' rows tells the two passes of a repeated hour apart."""
    one = _in_zone(wall, zone, summer=True)
    if zone.utcoffset(None) is not None:
        return one
    other = _in_zone(wall, zone, summer=False)
    early, late = np.minimum(one, other), np.maximum(one, other)
    if series is None:
        return late
    twice = pd.DataFrame({"row": np.flatnonzero(late > early)})
    for _, group in twice.groupby([series[twice["row"]], wall[twice["row"]] // (2 * DAY_MS)]):
        rows = group["row"].to_numpy()
        around = np.diff(wall[(series == series[rows[0]]) & (np.abs(wall - wall[rows[0]]) < DAY_MS)])
        rising, falling = (around > 0).sum(), (around < 0).sum()
        rows = rows[::-1] if falling > rising else rows
        passes = _second_pass(wall[rows])
        if min(rising, falling) > max(2, 0.1 * len(around)):
            passes[:] = np.nan
        elif not passes.any() and _begins_in_hour(wall[series == series[rows[0]]], wall[rows]):
            # The first pass would be followed by the second, so a file that goes on from this hour has the second.
            passes[:] = 1
        elif not passes.any():
            log.notice(FIRST_PASS)
        early[rows] += passes * (late[rows] - early[rows])
    return early


def read_instants(
    cells: Cells, layout: Layout, parts: Parts, series: Array | None, options: ReaderOptions, log: Log
) -> Instants:
    """The UTC time of every row.

    ``series`` numbers the turbine or weather run of each row. Without it, a repeated hour is read as its later pass.
    """
    times = row_times(cells, layout, parts, options, log)
    stamps, stated = times.stamps, _stated_zone(layout, parts, times.zone)
    wall = _sound_readings(stamps.wall, cells, parts, log)
    if len(pd.unique(stamps.offsets[np.isfinite(stamps.offsets)])) > MOST_OFFSETS:
        example = _first(cells, parts, np.isfinite(stamps.offsets))
        raise InputError(f"its stamps look like ranges, as in {example}; keep only the end of each interval.")
    local = np.isfinite(wall) & ~np.isfinite(stamps.offsets)
    utc = wall - np.where(np.isfinite(stamps.offsets), stamps.offsets, 0).astype(float) * MINUTE_MS
    name, source = "as stamped", "each stamp states its offset"
    repeated_hour_ms = 0
    if local.any():
        unknown = local & (stamps.offsets == UNKNOWN_ZONE)
        if unknown.any() and not options.timezone:
            raise InputError(f"the zone of {_first(cells, parts, unknown)} is not clear; give --timezone ZONE.")
        if (np.isfinite(wall) & (np.abs(stamps.offsets) > 0) & ~local).any() and not (options.timezone or stated[0]):
            raise InputError(
                f"some stamps state an offset, but not {_first(cells, parts, local)}; give --timezone ZONE."
            )
        name, source = _zone(*stated, options, log)
        zone = parse_zone(name)
        assert zone is not None
        local_series = None if series is None else series[local]
        if times.hours is None:
            utc[local] = _localize(wall[local], zone, local_series, log)
            repeated_hour_ms = _repeated_hour_ms(wall[local], utc[local], zone) if local.all() else 0
        else:
            hours = replace(times.hours, numbers=times.hours.numbers[local])
            utc[local] = _ends_of_hours(wall[local], hours, zone, local_series)
            if zone.utcoffset(None) is not None and (hours.numbers > 24).any() and not options.timezone:
                raise InputError("it has a day of 25 hours, so its dates are local; give --timezone ZONE.")
        lost = local & np.isnan(utc)
        log.reject(cells.lines[lost], _texts(cells, parts, lost), f"skipped or repeated by a clock change in {name}")
        # Some writers pad the skipped hour with empty rows.
        if any(text for place in cells.columns.keys() - parts.values() for text in cells.at(place, lost)):
            log.notice(
                f"some times do not fit the clock changes of {name}; "
                "for a clock that never changes, give --timezone an offset such as +01:00."
            )
    elif options.timezone and parse_zone(options.timezone) != parse_zone("UTC"):
        log.notice("the stamps state their own zone, so --timezone is not used.")
    return Instants(
        utc + times.shift, name, source, stamps.date_order, times.convention, times.length, repeated_hour_ms
    )
