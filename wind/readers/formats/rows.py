"""Telling the rows around a header apart: data, units, statistics, heights, titles and facts."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

from wind.core.errors import InputError
from wind.readers.columns.headers import names_time, parse_header
from wind.readers.columns.units import is_unit
from wind.readers.formats.text import Row
from wind.readers.times.dates import DATE_LIKE

_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' \u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?")
STAMP = re.compile(rf"\d{{1,2}}:\d\d|\d{{5}}|(?=.*\d{{4}}|.*\d:\d\d|\d+[-/.]){DATE_LIKE.pattern}")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HEIGHT = re.compile(r"(\d{1,3}(?:\.\d+)?)(?:e0)? ?m?")


def clean_cell(cell: str) -> str:
    """A cell without the blanks and quotes around it."""
    return cell.strip().strip("\"'").strip()


def header_cells(cells: Sequence[str]) -> list[str]:
    """The names in a header row, without a comment mark before the first."""
    names = [" ".join(clean_cell(cell).split()) for cell in cells]
    return [clean_cell(names[0].lstrip("#")), *names[1:]] if names else []


def width(cells: Sequence[str]) -> int:
    """How many cells there are, up to the last that is filled."""
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place].strip()), 0)


def _units(cells: Sequence[str]) -> int:
    return sum(is_unit(cell.strip("()[]")) for cell in cells if len(cell) < 30)


def _has_number(cells: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(clean_cell(cell)) for cell in cells)


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row has a stamp or mostly numbers."""
    if cells and _ISO_DATE.match(cells[0]):
        return True
    filled = [text for cell in cells[:40] if (text := clean_cell(cell))]
    if not filled or filled[0].startswith("#"):
        return False
    if not _has_number(filled[1:]) and _units(filled) > 1:
        return False
    if _NUMBER.fullmatch(filled[0]) or any(STAMP.match(text[:60]) and "_" not in text[:10] for text in filled):
        return True
    return 2 * sum(bool(_NUMBER.fullmatch(text)) for text in filled) > len(filled)


def notes_under(names: list[str], rows: Iterable[list[str]], spaced: bool) -> tuple[list[str], list[str]]:
    """The unit and the statistic of each column, from the rows between the header and the data."""
    units, statistics = [""] * len(names), [""] * len(names)
    for cells in rows:
        notes = header_cells(cells)
        if spaced:
            notes = [note for note in notes if note]
            if len(notes) != len(names) and _units(notes):
                if len(notes) not in (len(names) - 1, len(names) + 1) or not names_time(parse_header(names[0])):
                    raise InputError("its unit row does not line up with its header; save it with commas or tabs.")
                notes = ["", *notes[1 - len(names) :]]
        if len(notes) < 2 or notes == names or not re.search(r"[^\s=_-]", "".join(notes)):
            continue
        is_units = not any(units) and _units(notes) > 0
        for place, note in enumerate(notes[: len(names)]):
            if is_units:
                units[place] = note
            elif re.search(r"\b(?:max|min|std|sd|dev)", note, re.IGNORECASE):
                statistics[place] = note
    return units, statistics


def channel_units(names: Sequence[str], preamble: Sequence[Row]) -> list[str]:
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


def group_titles(names: list[str], above: list[str]) -> list[str]:
    """Put titles that span columns, such as a turbine's name over its speed and power, before repeated names."""
    filled = [name for name in names if name]
    if len(set(filled)) == len(filled) or len(above) != len(names) or sum(map(bool, above)) < 2:
        return names
    titled, title = [], ""
    for name, cell in zip(names, above, strict=True):
        title = cell or title
        titled.append(f"{title} {name}".strip() if filled.count(name) > 1 or not name else name)
    return titled


def units_above(names: list[str], preamble: Sequence[Row]) -> list[str]:
    """The row of units that stands right over the header, or further up with the label ``unit``."""
    rows = [header_cells(cells) for _, cells in preamble[-20:]]
    found = [row for row in rows if row[0].lower() in ("unit", "units") or (row is rows[-1] and _units(row) > 1)]
    return next((row for row in found if len(row) == len(names) > 2), [""] * len(names))


def heights_in(cells: list[str], following: list[str], certain: bool) -> list[str]:
    """The heights in metres in what looks like the first row of data, if it lacks the time that the next row has."""
    row, first = header_cells(cells), clean_cell(following[0])
    found = [_HEIGHT.fullmatch(cell) for cell in row]
    untimed = not re.search(r"\d", row[0]) and bool(STAMP.match(first))
    if certain or (untimed and any(found) and all(m or not cell for m, cell in zip(found[1:], row[1:], strict=True))):
        return [f"{float(match[1]):g}m" if match else "" for match in found]
    return []


def _under(size: int, rows: Sequence[Row]) -> list[Row]:
    return list(takewhile(lambda row: width(row[1]) == size and _has_number(row[1]), rows))


def preamble_of(rows: Sequence[Row], lines: Mapping[int, str]) -> list[str]:
    """The text of the rows above the header. A small table among them becomes a ``name: value`` line for each cell."""
    result: list[str] = []
    table: list[Row] = []
    for place, (number, cells) in enumerate(rows):
        if table:
            table.pop()
            continue
        names = header_cells(cells)[: width(cells)]
        if len(names) > 2 and all(name and not _NUMBER.fullmatch(name) for name in names):
            table = _under(len(names), rows[place + 1 : place + 100])
        facts = [f"{name}: {clean_cell(cell)}" for _, row in table for name, cell in zip(names, row, strict=False)]
        result += facts or [lines.get(number) or "\t".join(filter(None, map(clean_cell, cells)))]
    return result
