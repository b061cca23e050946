"""Tables with a row for each day and a column for each time of day, turned into a row for each time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from wind.core.errors import InputError
from wind.core.schema import MEASUREMENTS, POWER, SPEED
from wind.readers.columns.headers import meaning_of, names_time, parse_header
from wind.readers.columns.legends import units_in_notes
from wind.readers.formats.rows import clean_cell, header_cells, is_data, width
from wind.readers.formats.text import Row
from wind.readers.options import ReaderOptions

_CLOCK = r"(\d\d?):(\d\d)(?::00)?"
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?: ?[-–] ?{_CLOCK})?")
_NUMBERED = re.compile(r"(?P<label>HE|H|hour|hr|P|SP|period)?[ _]?(?P<number>\d{1,3})", re.IGNORECASE)
LEAST_COLUMNS = 23
"""The hours of the shortest day."""
_PERIOD_COUNTS = {24, 25, 48, 50, 96, 100}
"""Hours, half hours and quarter hours, perhaps with those of the longest day."""
_TOTALS = re.compile(r"(?i)total|sum|mean|av(?:era)?ge?|max|min")


@dataclass(frozen=True)
class DayRows:
    """Where such a table's header is, and what its columns are."""

    header_line: int
    names: list[str]
    times: dict[int, str]
    """The time of day or the period's number, by the place of its column."""
    time_name: str
    value_name: str

    def long_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The preamble, a new header, and for each cell of a day a row with the line that it came from."""
        labels = _label_places(self.names, self.times)
        for number, cells in rows:
            if number < self.header_line:
                yield number, cells
            elif number == self.header_line:
                yield number, [*(self.names[place] for place in labels), self.time_name, self.value_name]
            elif width(cells) > len(self.names):
                raise InputError(
                    f"line {number} has more values than its header has times of day, as on a day of 25 hours; "
                    "export that day with a row for each time."
                )
            elif len(cells) > max(labels) and is_data(cells) and header_cells(cells) != self.names:
                day = [cells[place] for place in labels]
                for place, time in self.times.items():
                    if place < len(cells) and clean_cell(cells[place]):
                        yield number, [*day, time, cells[place]]


def _label_places(names: Sequence[str], times: dict[int, str]) -> list[int]:
    """The columns that say which day a row is: those before the times, and any after them that is named as a date."""
    before = [place for place in range(min(times)) if not _TOTALS.fullmatch(names[place])]
    after = [place for place in range(max(times) + 1, len(names)) if names_time(parse_header(names[place]))]
    return before + after


def _clock_columns(names: Sequence[str]) -> dict[int, str]:
    """Clock readings of a whole day. A 00:00 after the latest is that day's end."""
    found = {place: match for place, name in enumerate(names) if (match := _TIME_OF_DAY.fullmatch(name))}
    minutes = [int(match[1]) * 60 + int(match[2]) for match in found.values()]
    if len(set(minutes)) < LEAST_COLUMNS:
        return {}
    times = {}
    for place, match in found.items():
        start = f"{int(match[1]):02}:{match[2]}"
        times[place] = f"{start} - {int(match[3]):02}:{match[4]}" if match[3] else start
    if times[max(times)] == "00:00" and minutes[-2] == max(minutes):
        times[max(times)] = "24:00"
    return times


def _numbered_columns(names: Sequence[str]) -> dict[int, str]:
    """Hours or periods that are counted from 1, or hours from 0."""
    numbers = {place: int(match["number"]) for place, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    if list(numbers.values()) == list(range(24)):
        return {place: f"{number:02}:00" for place, number in numbers.items()}
    if len(numbers) in _PERIOD_COUNTS and list(numbers.values()) == list(range(1, len(numbers) + 1)):
        return {place: str(number) for place, number in numbers.items()}
    return {}


def _value_name(preamble: Sequence[Row], options: ReaderOptions) -> str:
    """A header for the cells, which have none: from the options, or else from the title's unit."""
    given = [name for name in MEASUREMENTS if name in options.units]
    if len(given) == 1:
        return given[0]
    notes = [" ".join(cells) for _, cells in preamble]
    units = [unit for name in (POWER, SPEED) for unit in units_in_notes(name, notes)]
    if len(units) == 1:
        for quantity in ("power", "wind speed"):
            if meaning_of(parse_header(header := f"{quantity} ({units[0].name})")):
                return header
    raise InputError(
        "has a row for each day and a column for each time of day, but does not say what its cells hold; "
        "give their unit, as in --unit power_kw=MW or --unit wind_speed_ms=m/s."
    )


def find_day_rows(head: Iterable[Row], options: ReaderOptions) -> DayRows | None:
    """The table of this form whose header is among the first rows, if there is one."""
    preamble: list[Row] = []
    for number, cells in head:
        if width(cells) <= LEAST_COLUMNS:
            preamble.append((number, cells))
            continue
        names = header_cells(cells)
        clocks = _clock_columns(names)
        times = clocks or _numbered_columns(names)
        labels = [names[place] for place in _label_places(names, times)] if times else []
        # In a row of data, those columns would hold a date.
        if labels and not is_data(labels):
            time_name = "time"
            if not clocks and "1" in times.values():
                time_name = "hour ending" if len(times) < 48 else "period"
            return DayRows(number, names, times, time_name, _value_name(preamble, options))
        if is_data(cells):
            return None
    return None
