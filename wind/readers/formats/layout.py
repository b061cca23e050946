"""Finding the table in a file: its header, its unit rows, and where the data starts."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from wind.core.errors import InputError
from wind.readers import limits
from wind.readers.columns.headers import Header, component_name, meaning_of, names_time, parse_header
from wind.readers.columns.units import is_unit
from wind.readers.formats.text import DELIMITERS, Row, split_rows
from wind.readers.log import NoRowsError, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.times.dates import DATE_LIKE

SAMPLE_ROWS = 200
_ROWS_UNDER_HEADER = 5
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' \u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_STAMP = re.compile(rf"\d{{1,2}}:\d\d|\d{{5}}|(?=.*\d{{4}}|.*\d:\d\d|\d+[-/.]){DATE_LIKE.pattern}")
_MAKERS = {"TOA5": "Campbell TOA5", "nrg ": "NRG", "symphonie": "NRG", "windographer": "Windographer"}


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

    @property
    def maker(self) -> str:
        """The system that wrote the file, where the layout shows it."""
        names = {name.lower() for name in self.names}
        if {"wspd", "gst", "wvht"} <= names:
            return "NDBC"
        if {"wspd", "wdir", "ndir", "patv"} <= names:
            return "SDWPF"
        top = " ".join(self.preamble[:5]).lower()
        if "greenbyte" in top or (self.names[0] == "Date and time" and top.startswith("#")):
            return "Greenbyte"
        return next((maker for word, maker in _MAKERS.items() if word.lower() in top), "")


def clean_cell(cell: str) -> str:
    """A cell without the blanks and quotes around it."""
    return cell.strip().strip("\"'").strip()


def header_cells(cells: Sequence[str]) -> list[str]:
    """The names in a header row, without a comment mark before the first."""
    names = [" ".join(clean_cell(cell).split()) for cell in cells]
    return [clean_cell(names[0].lstrip("#")), *names[1:]] if names else []


def _width(cells: Sequence[str]) -> int:
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place].strip()), 0)


def _is_data(cells: Sequence[str]) -> bool:
    filled = [text for cell in cells[:40] if (text := clean_cell(cell))]
    if not filled or filled[0].startswith("#"):
        return False
    if _NUMBER.fullmatch(filled[0]) or any(_STAMP.match(text[:60]) and "_" not in text[:10] for text in filled):
        return True
    return 2 * sum(bool(_NUMBER.fullmatch(text)) for text in filled) > len(filled)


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
        stamps = [place for place, cell in enumerate(data) if " " in cell and _STAMP.match(cell)]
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


def _recognise(names: Sequence[str], named: Collection[str]) -> tuple[int, int]:
    """How many of a time and a measurement the names offer, and how many names mean something."""
    headers = [parse_header(name) for name in names[:400] if name and not is_unit(name)]
    times = sum(map(names_time, headers))
    values = sum(bool(meaning_of(header) or component_name(header)) for header in headers)
    values += sum(name.casefold() in named for name in names)
    return bool(times) + 2 * bool(values), times + values


def _best_header(rows: Sequence[Row], options: ReaderOptions, lines: dict[int, str] | None) -> _Candidate | None:
    """The row that is followed by data, names a time and a measurement, and has the most rows of its width."""
    named = {header.casefold() for header in options.columns.values()}
    data = [_is_data(cells) and number != options.header_line for number, cells in rows]
    widths = Counter(len(cells) for (_, cells), is_data in zip(rows, data, strict=True) if is_data)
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
            fits = any(_width(row) <= len(names) and _width(names) <= len(row) for row in following)
            roles, known = _recognise(names, named)
            if sum(map(bool, names)) > 1 or roles > 1:
                count = max(widths[len(row)] for row in following if fits or row is cells)
                candidates.append(_Candidate(above, place, names, roles, fits, known, count))
        pending = []
        widths[len(cells)] -= 1
    return max(candidates, key=lambda c: (c.roles, c.fits, c.rows, c.known, _width(c.names), -c.place), default=None)


def _notes_under(names: list[str], rows: Iterable[list[str]], spaced: bool) -> tuple[list[str], list[str]]:
    """The unit and the statistic of each column, from the rows between the header and the data."""
    units, statistics = [""] * len(names), [""] * len(names)
    for cells in rows:
        notes = header_cells(cells)
        if spaced:
            notes = [note for note in notes if note]
            if len(notes) != len(names) and any(is_unit(note.strip("()[]")) for note in notes):
                if len(notes) not in (len(names) - 1, len(names) + 1) or not names_time(parse_header(names[0])):
                    raise InputError("its unit row does not line up with its header; save it with commas or tabs.")
                notes = ["", *notes[1 - len(names) :]]
        if len(notes) < 2 or notes == names or not re.search(r"[^\s=_-]", "".join(notes)):
            continue
        is_units = not any(units) and any(is_unit(note.strip("()[]")) for note in notes)
        for place, note in enumerate(notes[: len(names)]):
            if is_units:
                units[place] = note
            elif re.search(r"\b(?:max|min|std|sd|dev)", note, re.IGNORECASE):
                statistics[place] = note
    return units, statistics


def _channel_units(names: Sequence[str], preamble: Sequence[Row]) -> list[str]:
    """Older NRG loggers name a column ``CH1Avg`` and give its unit in the preamble."""
    channel, units = "", {}
    for _, cells in preamble:
        label, value = [*header_cells(cells), "", ""][:2]
        if label.rstrip(" #:") == "Channel":
            channel = value
        elif label.rstrip(":") == "Units" and value.strip("-"):
            units[f"CH{channel}Avg"] = value
    return [units.get(name, "") for name in names]


def distinct(names: Sequence[str]) -> list[str]:
    """Names that ``--column`` can tell apart: a blank one is its position, and a second X is ``X #2``."""
    seen: Counter[str] = Counter()
    result = []
    for place, name in enumerate(names, 1):
        seen[name] += 1
        result.append(f"#{place}" if not name else name if seen[name] == 1 else f"{name} #{seen[name]}")
    return result


def _group_titles(names: list[str], above: list[str]) -> list[str]:
    """Put titles that span columns, such as a turbine's name over its speed and power, before repeated names."""
    filled = [name for name in names if name]
    if len(set(filled)) == len(filled) or len(above) != len(names) or sum(map(bool, above)) < 2:
        return names
    titled, title = [], ""
    for name, cell in zip(names, above, strict=True):
        title = cell or title
        titled.append(f"{title} {name}".strip() if filled.count(name) > 1 or not name else name)
    return titled


def _layout(rows: Sequence[Row], found: _Candidate, delimiter: str) -> Layout:
    names = found.names
    if len(names) > limits.COLUMNS:
        raise InputError(f"has {len(names):,} columns, more than the limit of {limits.COLUMNS:,}; export fewer.")
    if found.place:
        names = _group_titles(names, header_cells(rows[found.place - 1][1]))
    between = [cells for _, cells in rows[found.place + 1 : found.data_place]]
    units, statistics = _notes_under(names, between, delimiter == " ")
    units = [unit or stated for unit, stated in zip(units, _channel_units(names, rows[: found.place]), strict=True)]
    data = [cells for _, cells in rows[found.data_place :][:SAMPLE_ROWS] if _is_data(cells)]
    return Layout(
        names=distinct(names),
        headers=[parse_header(*parts) for parts in zip(names, units, statistics, strict=True)],
        samples=[
            [text for cells in data if place < len(cells) and (text := clean_cell(cells[place]))]
            for place in range(len(names))
        ],
        first_line=rows[found.data_place][0],
        header_line=rows[found.place][0],
        delimiter=delimiter,
        ragged=delimiter != " " and sum(len(cells) < _width(names) for cells in data) > max(2, len(data) / 10),
        preamble=[" ".join(filter(None, map(clean_cell, cells))) for _, cells in rows[: found.place]],
        above=[header_cells(cells) for _, cells in rows[: found.data_place]],
    )


def _no_table(rows: Sequence[Row], options: ReaderOptions) -> InputError:
    if options.header_line is not None:
        return NoTableError(f"line {options.header_line} is not a header with data under it; correct --header-line.")
    if not rows or any(_recognise(header_cells(cells), ())[0] == 3 for _, cells in rows[-_ROWS_UNDER_HEADER:]):
        return NoRowsError("has no data rows; export it again.")
    return NoTableError(
        "no header with data under it was found; the file needs a row of column names, such as "
        "time,wind_speed_ms,power_kw (--header-line N points to it)."
    )


def sheet_layout(head: Sequence[Row], options: ReaderOptions) -> Layout:
    """The layout of a sheet, from its first rows."""
    rows = [row for row in head if _width(row[1])]
    found = _best_header(rows, options, None)
    if found is None:
        raise _no_table(rows, options)
    return _layout(rows, found, "")


def text_layout(lines: Iterable[tuple[int, str]], options: ReaderOptions) -> Layout:
    """The layout of a text file. Each delimiter is tried, and the one that gives the best table wins."""
    for size in (SAMPLE_ROWS, limits.PREAMBLE_LINES + SAMPLE_ROWS):
        head = list(islice(lines, size))
        best: tuple[_Candidate, list[Row], str] | None = None
        for delimiter in DELIMITERS:
            rows = [row for row in split_rows(head, delimiter) if _width(row[1])]
            found = _best_header(rows, options, dict(head) if delimiter == " " else None)
            if found and (best is None or (found.roles, found.fits) > (best[0].roles, best[0].fits)):
                best = found, rows, delimiter
            if best and best[0].roles == 3 and best[0].fits:
                break
        if len(head) < size or (best and best[0].roles == 3 and best[0].fits and best[0].rows > size / 2):
            break
    if best is None:
        raise _no_table([(number, re.split(r"[,;\t|]", line)) for number, line in head if line.strip()], options)
    layout = _layout(best[1], best[0], best[2])
    layout.preamble = [line for number, line in head if number < layout.header_line and line.strip()]
    return layout
