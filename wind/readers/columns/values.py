"""From a column of cells to values in the canonical unit, without sentinels and checked for sense."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.plausibility import FILL_VALUE, impossible_median, sentinels
from wind.core.schema import DIRECTION, POWER
from wind.core.state import Array
from wind.core.wording import counted, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.choice import TARGETS
from wind.readers.columns.headers import Header
from wind.readers.columns.numbers import Numbers, parse_numbers
from wind.readers.columns.units import COMPONENT, UNITS, Unit, check_unit, find_unit, quantity_of
from wind.readers.formats.cells import Cells
from wind.readers.log import Log
from wind.readers.options import ReaderOptions


@dataclass(frozen=True)
class Values:
    """A column in its canonical unit, and the unit that it had. Energy is not yet divided by its step."""

    values: Array
    unit: Unit | None
    assumed: bool = False


def _unit(name: str, header: Header, numbers: Numbers, options: ReaderOptions) -> tuple[Unit | None, bool]:
    """The column's unit, and whether it is only assumed. Other weather columns than the known ones have none."""
    quantity = quantity_of(name)
    if quantity not in UNITS:
        return None, False
    if name in options.units:
        return check_unit(name, options.units[name]), False
    unit = find_unit(name, numbers.unit_text) if numbers.unit_text else header.unit(name)
    if unit is None and (text := numbers.unit_text or header.strange or "".join(header.unit_texts[:1])):
        choices = ", ".join(unit.name for unit in UNITS[quantity])
        raise InputError(
            f"{quoted(text)} in {quoted(header.text)} is not a known unit; give --unit {name}= one of {choices}."
        )
    return unit or UNITS[quantity][0], unit is None and name != header.text.lower()


def _compass(column: pa.ChunkedArray, numbers: Numbers) -> Numbers:
    points = pc.index_in(pc.utf8_lower(column), pa.array(words.COMPASS)).to_numpy(zero_copy_only=False) * 22.5
    known = np.isfinite(points)
    return Numbers(np.where(known, points, numbers.values), numbers.junk & ~known, numbers.unit_text)


def _nonsense(name: str, values: Array, unit: Unit, named: bool) -> str:
    """Why the values cannot be this quantity in this unit, or nothing."""
    known = values[np.isfinite(values)]
    if (median := impossible_median(name, values)) is not None:
        typical = (median - unit.offset) / unit.factor
        return f"is typically {typical:.6g}, which {name} cannot be in {unit.name}; give --unit {name}=UNIT"
    if name == DIRECTION and not named and len(known) and (known < -1).mean() > 0.1 and np.median(np.abs(known)) < 45:
        return f"scatters around 0, like an angle from the nacelle; if it is from north, give --column {name}=HEADER"
    return ""


def read_values(
    name: str, header: Header, cells: Cells, place: int, mark: str, options: ReaderOptions, log: Log
) -> Values | None:
    """Read one column. A fault in speed or power stops the reading; another column is left out with a notice."""
    numbers = parse_numbers(cells.columns[place], mark, options.missing)
    if name == DIRECTION and numbers.junk.any():
        numbers = _compass(cells.columns[place], numbers)
    try:
        values = _read(name, header, numbers, cells, place, options, log)
    except InputError as error:
        if quantity_of(name) in TARGETS or name in options.columns:
            raise
        log.notice(f"{name} is left out: {error}")
        return None
    log.reject(cells.lines[numbers.junk], cells.at(place, numbers.junk), "not a number", header.text)
    return values


def _read(
    name: str, header: Header, numbers: Numbers, cells: Cells, place: int, options: ReaderOptions, log: Log
) -> Values:
    raw, junk = numbers.values, int(numbers.junk.sum())
    readable = int(np.isfinite(raw).sum())
    if junk > max(2, FAULTY_SHARE * len(raw)) or junk > readable:
        texts = cells.at(place, numbers.junk)
        # Words such as "Stopped" lose nothing; unread digits mean that the numbers are misunderstood.
        if junk > readable or sum(any(map(str.isdigit, text)) for text in texts[:200]) > len(texts[:200]) / 2:
            raise InputError(
                f"{counted(junk, 'cell')} of {quoted(header.text)} cannot be read as numbers, first {quoted(texts[0])} "
                f"on line {cells.lines[numbers.junk][0]}; give --missing VALUE for a marker, or --decimal for the mark."
            )
    unit, assumed = _unit(name, header, numbers, options)
    values = np.clip(raw, -FILL_VALUE, FILL_VALUE)
    if unit is not None and (unit.factor, unit.offset) != (1, 0):
        values = np.round(values * unit.factor + unit.offset, 9)
    marked = sentinels(quantity_of(name), raw, values, component=bool(COMPONENT.fullmatch(name)))
    values[marked] = np.nan
    if unit is not None and (reason := _nonsense(name, values, unit, name in options.columns)):
        raise InputError(f"{quoted(header.text)} {reason}.")
    just_p = name == POWER and assumed and name not in options.columns and header.words[:1] == ("p",)
    if just_p and readable and not ((values < 850) | (values > 1090)).any():
        raise InputError(f"{quoted(header.text)} could be power or pressure; say which with --column NAME=HEADER.")
    if unit is not None and (stated := header.unit(name)) and stated != unit:
        log.notice(f"{quoted(header.text)} says {stated.name}, but is read as {unit.name}.")
    if marked.any():
        shown = ", ".join(f"{value:g}" for value in np.unique(raw[marked])[:4])
        log.notice(f"{shown} in {quoted(header.text)} is read as missing.")
    if name == DIRECTION and len(np.unique(values[values < -1])) > 2:
        values = np.where((values < 0) & (values >= -360), np.round(values + 360, 9), values)
    if assumed and unit is not None and name in TARGETS:
        log.notice(
            f"{quoted(header.text)} states no unit and is read as {unit.name}; --unit {name}=UNIT says otherwise."
        )
    return Values(values, unit, assumed)
