"""Finding the table in a file: its header, its unit rows, and where the data starts."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat

from wind.core.errors import InputError
from wind.readers import limits
from wind.readers.columns.headers import Header, component_name, meaning_of, names_time, parse_header
from wind.readers.columns.legends import described
from wind.readers.columns.price_headers import price_named
from wind.readers.columns.units import is_unit
from wind.readers.columns.vocabulary import AVAILABLE, END, START
from wind.readers.formats.rows import (
    STAMP,
    channel_units,
    clean_cell,
    distinct,
    group_titles,
    header_cells,
    heights_in,
    is_data,
    notes_under,
    preamble_of,
    units_above,
    width,
)
from wind.readers.formats.text import DELIMITERS, Row, split_rows
from wind.readers.log import NoRowsError, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.services import Publisher, recognise

SAMPLE_ROWS = 200
_ROWS_UNDER_HEADER = 5


@dataclass
class Layout:
    """Where a table is and what its columns are called."""

    names: list[str]
    headers: list[Header]
    samples: list[list[str]]
    """The first filled cells of each column."""
    first_line: int = 1
    header_line: int = 0
    delimiter: str = ""
    ragged: bool = False
    """Whether the writer leaves out the empty cells at the end of a row."""
    preamble: list[str] = field(default_factory=list)
    above: list[list[str]] = field(default_factory=list)
    """Every row before the data, to recognise it when it comes again."""
    service: Publisher = field(default_factory=Publisher)
    notes: list[str] = field(default_factory=list)
    """The lines of the preamble, and later of the footer, that are not a column's legend."""
    aliases: list[str] = field(default_factory=list)
    """The names without the heights that a second header row added."""

    def __post_init__(self) -> None:
        self.service = recognise(self.preamble, [header.text for header in self.headers])
        self.headers, self.notes = described(self.headers, self.preamble, self.service)


def _align_words(names: list[str], data: list[str], line: str) -> list[str]:
    """Fit a header that was split at every blank to its data, where names or stamps have blanks in them."""
    wide = header_cells(re.split(r"\s{2,}|\t", line.strip().lstrip("#").strip()))
    joined: list[str] = []
    for name in filter(None, names):
        if joined and name[0] in "([":
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    for candidate in (joined, wide):
        stamps = [place for place, cell in enumerate(data) if " " in cell and STAMP.match(cell)]
        fitted = list(candidate)
        for place in stamps if len(candidate) == len(data) + len(stamps) else ():
            if names_time(parse_header(fitted[place + 1])):
                fitted[place : place + 2] = [" ".join(fitted[place : place + 2])]
        if len(fitted) == len(data):
            return fitted
    return joined


@dataclass(frozen=True)
class _Candidate:
    place: int
    data_place: int
    names: list[str]
    roles: int
    fits: bool
    known: int
    rows: int

    @property
    def merit(self) -> tuple[bool, int, bool]:
        """A line of a legend may name more than a header of abbreviations does, but it does not fit the data."""
        return self.fits and self.roles > 0 and width(self.names) > 1, self.roles, self.fits


def _roles(names: Sequence[str], named: Collection[str]) -> tuple[int, int]:
    """How many of a time and a measurement the names offer, and how many names mean something."""
    headers = [parse_header(name) for name in names[:400] if name and not is_unit(name)]
    times = sum(map(names_time, headers))
    values = sum(bool(meaning_of(header) or component_name(header)) for header in headers if not names_time(header))
    values += sum(bool(price_named(header)) for header in headers)
    values += sum(name.casefold() in named for name in names)
    starts = {place for place, header in enumerate(headers) if header.has(START)}
    ends = {place for place, header in enumerate(headers) if header.has(END)}
    if starts - ends and ends - starts and any(header.has(AVAILABLE) for header in headers):
        # A list of outages.
        return 3, times + values
    return bool(times) + 2 * bool(values), times + values


def _best_header(rows: Sequence[Row], options: ReaderOptions, lines: dict[int, str] | None) -> _Candidate | None:
    """The row that is followed by data, names a time and a measurement, and has the most rows of its width."""
    named = {header.casefold() for header in options.columns.values()}
    data = [is_data(cells) and number != options.header_line for number, cells in rows]
    widths = Counter(len(cells) for (_, cells), filled in zip(rows, data, strict=True) if filled)
    candidates, pending = [], []
    for place, (number, cells) in enumerate(rows):
        if not data[place]:
            if len(cells) > 1 and options.header_line in (None, number):
                pending.append(place)
            continue
        following = [row for _, row in rows[place : place + 5]]
        comments = [above for above in pending if rows[above][1][0].lstrip().startswith("#")]
        for above in sorted({*pending[-_ROWS_UNDER_HEADER:], *comments[-20:]}):
            names = header_cells(rows[above][1])
            if lines is not None:
                names = _align_words(names, cells, lines[rows[above][0]])
            fits = any(width(row) <= len(names) and width(names) <= len(row) for row in following)
            roles, known = _roles(names, named)
            if sum(map(bool, names)) > 1 or roles > 1:
                count = max(widths[len(row)] for row in following if fits or row is cells)
                candidates.append(_Candidate(above, place, names, roles, fits, known, count))
        pending = []
        widths[len(cells)] -= 1
    return max(candidates, key=lambda c: (c.merit, c.rows, c.known, width(c.names), -c.place), default=None)


def _layout(rows: Sequence[Row], found: _Candidate, delimiter: str, lines: Mapping[int, str]) -> Layout:
    names, start = found.names, found.data_place
    if len(names) > limits.COLUMNS:
        raise InputError(f"has {len(names):,} columns, more than the limit of {limits.COLUMNS:,}; export fewer.")
    above = header_cells(rows[found.place - 1][1]) if found.place else []
    under, statistics = notes_under(names, [cells for _, cells in rows[found.place + 1 : start]], delimiter == " ")
    over, channels = units_above(names, rows[: found.place]), channel_units(names, rows[: found.place])
    names = written = names if any(over) else group_titles(names, above)
    if delimiter == " ":
        preamble = [lines[number] for number, _ in rows[: found.place]]
    else:
        preamble = preamble_of(rows[: found.place], lines)
    certain = bool(recognise(preamble, names).year)
    if rows[start + 1 :] and (heights := heights_in(rows[start][1], rows[start + 1][1], certain)):
        tall = [height if names.count(name) > 1 else "" for name, height in zip(names, heights, strict=False)]
        names = [f"{name} {height}".strip() for name, height in zip(names, chain(tall, repeat("")), strict=False)]
        if not any(under) and not is_data(rows[start + 1][1]):
            under, start = notes_under(names, [rows[start + 1][1]], delimiter == " ")[0], start + 1
        start = min(start + 1, len(rows) - 1)
    units = [next(filter(None, stated), "") for stated in zip(under, over, channels, strict=True)]
    data = [cells for _, cells in rows[start:][:SAMPLE_ROWS] if is_data(cells)]
    return Layout(
        names=distinct(names),
        headers=[parse_header(*parts) for parts in zip(written if certain else names, units, statistics, strict=True)],
        samples=[
            [text for cells in data if place < len(cells) and (text := clean_cell(cells[place]))]
            for place in range(len(names))
        ],
        first_line=rows[start][0],
        header_line=rows[found.place][0],
        delimiter=delimiter,
        ragged=delimiter != " " and sum(len(cells) < width(names) for cells in data) > max(2, len(data) / 10),
        preamble=preamble,
        above=[header_cells(cells) for _, cells in rows[:start]],
        aliases=distinct(written),
    )


def _is_header(names: list[str]) -> bool:
    """Whether names are those of a series, or of periods with a start and an end."""
    headers = [parse_header(name) for name in names[:400]]
    periods = len(names) > 2 and all(any(header.has(side) for header in headers) for side in (START, END))
    return periods or _roles(names, ())[0] == 3


def _no_table(rows: Sequence[Row], options: ReaderOptions) -> InputError:
    if options.header_line is not None:
        return NoTableError(f"line {options.header_line} is not a header with data under it; correct --header-line.")
    if not rows or any(_is_header(header_cells(cells)) for _, cells in rows[-_ROWS_UNDER_HEADER:]):
        return NoRowsError("has no data rows; export it again.")
    return NoTableError(
        "no header with data under it was found; the file needs a row of column names, such as "
        "time,wind_speed_ms,power_kw (--header-line N points to it)."
    )


def sheet_layout(head: Sequence[Row], options: ReaderOptions) -> Layout:
    """The layout of a sheet, from its first rows."""
    rows = [row for row in head if width(row[1])]
    found = _best_header(rows, options, None)
    if found is None:
        raise _no_table(rows, options)
    return _layout(rows, found, "", {})


def _outranks_blanks(found: _Candidate, rows: Sequence[Row], blank_header_line: int, lines: Mapping[int, str]) -> bool:
    """Whether a header with a delimiter goes before one that is split at blanks, in which more words may be known.

    It does if it fits its data, and is the same line or has its names in quotes.
    """
    line = rows[found.place][0]
    return found.fits and width(found.names) > 1 and (line == blank_header_line or lines[line].startswith('"'))


def text_layout(lines: Iterable[tuple[int, str]], options: ReaderOptions) -> Layout:
    """The layout of a text file. Each delimiter is tried, and the one that gives the best table wins."""
    for size in (SAMPLE_ROWS, limits.PREAMBLE_LINES + SAMPLE_ROWS):
        head = list(islice(lines, size))
        best: tuple[_Candidate, list[Row], str] | None = None
        for delimiter in (mark for mark in DELIMITERS if any(mark in line for _, line in head)):
            rows = [row for row in split_rows(head, delimiter) if width(row[1])]
            found = _best_header(rows, options, dict(head) if delimiter == " " else None)
            if (
                found
                and best
                and delimiter == " "
                and _outranks_blanks(best[0], best[1], rows[found.place][0], dict(head))
            ):
                continue
            if found and (best is None or found.merit > best[0].merit):
                best = found, rows, delimiter
            if best and best[0].roles == 3 and best[0].fits:
                break
        if len(head) < size or (best and best[0].roles == 3 and best[0].fits and best[0].rows > size / 2):
            break
    if best is None:
        raise _no_table([(number, re.split(r"[,;\t|]", line)) for number, line in head if line.strip()], options)
    return _layout(best[1], best[0], best[2], dict(head))
