"""From a column of cells to values in the canonical unit, without sentinels and checked for sense."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.plausibility import FILL_VALUE, impossible_median, rank_correlation, sentinels
from wind.core.schema import DIRECTION, HUMIDITY, POWER, PRESSURE, PRICE_COLUMNS, SPEED, TEMPERATURE
from wind.core.state import Array
from wind.core.wording import counted, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.candidates import TARGETS
from wind.readers.columns.headers import Header
from wind.readers.columns.legends import is_fuel_mix, units_in_notes
from wind.readers.columns.numbers import Numbers, parse_numbers
from wind.readers.columns.price_headers import factor_to_mwh
from wind.readers.columns.units import COMPONENT, UNITS, Unit, check_unit, find_unit, quantity_of
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions

ASSUMED = "assumed"
_TELLING_ROWS = 12
_RARELY_OVER = {SPEED: 40, TEMPERATURE: 52}
_POINTS = {point: 22.5 * n for n, point in enumerate(words.COMPASS)} | {
    "north": 0,
    "east": 90,
    "south": 180,
    "west": 270,
}
_WORDS = {
    SPEED: dict.fromkeys(words.CALM, 0.0),
    DIRECTION: _POINTS | dict.fromkeys(words.CALM | words.VARIABLE, np.nan),
}


@dataclass(frozen=True)
class Values:
    """A column in its canonical unit, and the unit that it had. Energy is not yet divided by its step."""

    values: Array
    unit: Unit | None
    source: str = ""
    """Where the unit came from."""


def _unit(name: str, layout: Layout, place: int, numbers: Numbers, options: ReaderOptions) -> tuple[Unit | None, str]:
    """The column's unit, and where it came from. Other weather columns than the known ones have none."""
    quantity, header = quantity_of(name), layout.headers[place]
    if quantity not in UNITS:
        return None, ""
    if name in options.units:
        return check_unit(name, options.units[name]), "--unit"
    if unit := find_unit(name, numbers.unit_text) if numbers.unit_text else header.unit(name):
        return unit, "cells" if numbers.unit_text else header.unit_source
    if text := numbers.unit_text or header.strange or "".join(header.unit_texts[:1]):
        choices = ", ".join(unit.name for unit in UNITS[quantity])
        raise InputError(
            f"{quoted(text)} in {quoted(header.text)} is not a known unit; give --unit {name}= one of {choices}."
        )
    if name == header.text.lower() and not COMPONENT.fullmatch(name):
        return UNITS[quantity][0], "header"
    if len(noted := units_in_notes(name, layout.notes)) > 1:
        choices = " and ".join(unit.name for unit in noted)
        raise InputError(
            f"{quoted(header.text)} states no unit, and the file names {choices}; give --unit {name}=UNIT."
        )
    if not noted and layout.service.units_vary and quantity in (SPEED, TEMPERATURE, PRESSURE):
        raise InputError(
            f"{layout.service.name} writes {quoted(header.text)} in either of two units; give --unit {name}=UNIT."
        )
    if not noted and name == POWER and name not in options.columns and is_fuel_mix(layout.headers):
        raise InputError(
            f"{quoted(header.text)} stands among other fuels, so it is power, but it states no unit; "
            f"give --unit {POWER}=MW or another."
        )
    return (noted[0], "title or notes") if noted else (UNITS[quantity][0], ASSUMED)


def _in_words(name: str, column: pa.ChunkedArray, numbers: Numbers) -> Numbers:
    """Read the words that stand for a wind: a calm has a speed of 0 and no direction."""
    meanings = _WORDS.get(quantity_of(name), {})
    if not (meanings and numbers.junk.any() and column.type == pa.string()):
        return numbers
    index = pc.fill_null(pc.index_in(pc.utf8_lower(column), pa.array(list(meanings))), -1).to_numpy()
    values = np.where(index < 0, numbers.values, np.array(list(meanings.values()))[index])
    return Numbers(values, numbers.junk & (index < 0), numbers.unit_text)


def _nonsense(name: str, read: Values, named: bool) -> str:
    """Why the values cannot be this quantity in this unit, or nothing. An assumed unit needs more support."""
    quantity, known, unit = quantity_of(name), read.values[np.isfinite(read.values)], read.unit
    if unit is None or not len(known) or COMPONENT.fullmatch(name):
        return ""
    fix = f"give --unit {name}=UNIT"
    if quantity == SPEED and read.source == ASSUMED and not named:
        fix = f"if it is a speed, {fix}; if it is power, --column {POWER}=HEADER and --unit {POWER}=UNIT"
    if (median := impossible_median(quantity, known)) is not None:
        return f"is typically {(median - unit.offset) / unit.factor:.6g}, which {name} cannot be in {unit.name}; {fix}"
    if read.source == ASSUMED and len(known) >= _TELLING_ROWS:
        most = _RARELY_OVER.get(quantity, np.inf)
        if (share := (known > most).mean()) > 0.1:
            return f"states no unit, and {share:.0%} of it is over {most}, too much for {unit.name}; {fix}"
        if quantity == HUMIDITY and not named and np.median(known) < 3:
            return f"is mostly near 0, as rain is; if it is humidity, give --column {name}=HEADER"
    if name == DIRECTION and not named and (known < -1).mean() > 0.1 and np.median(np.abs(known)) < 45:
        return f"scatters around 0, like an angle from the nacelle; if it is from north, give --column {name}=HEADER"
    return ""


def check_short_power(header: Header, power: Array, speed: Array | None) -> None:
    """A bare ``P`` is pressure or precipitation to a meteorologist, so its values must be those of power."""
    known = power[np.isfinite(power)]
    if header.words[:1] != ("p",) or not len(known):
        return
    fix = f"give --column {POWER}=HEADER if it is power, or else --column {POWER}=none"
    # In hPa, in its tenths, in Pa or in kPa. Power seldom stays in so narrow a band, but for a few rows it may.
    scales = (1, 10, 100, 0.1) if len(np.unique(known)) > 3 else (1,)
    if any(((known >= 850 * scale) & (known <= 1090 * scale)).all() for scale in scales):
        raise InputError(f"{quoted(header.text)} could be power or pressure; {fix} and --column {PRESSURE}=HEADER.")
    if speed is not None and header.words == ("p",):
        running = (power > 0) & np.isfinite(speed)
        if running.sum() >= _TELLING_ROWS and rank_correlation(power[running], speed[running]) < 0.3:
            raise InputError(f"{quoted(header.text)} does not rise with the wind; {fix}.")


def read_values(
    name: str, layout: Layout, cells: Cells, place: int, mark: str, options: ReaderOptions, log: Log
) -> Values | None:
    """Read one column. A fault in speed, power or a price stops the reading; another is left out with a notice."""
    numbers = _in_words(name, cells.columns[place], parse_numbers(cells.columns[place], mark, options.missing))
    try:
        values = _read(name, layout, numbers, cells, place, options, log)
    except InputError as error:
        if quantity_of(name) in TARGETS or name in PRICE_COLUMNS or name in options.columns:
            raise
        log.notice(f"{name} is left out: {error}")
        return None
    log.reject(cells.lines[numbers.junk], cells.at(place, numbers.junk), "not a number", layout.headers[place].text)
    return values


def _read(
    name: str, layout: Layout, numbers: Numbers, cells: Cells, place: int, options: ReaderOptions, log: Log
) -> Values:
    header, raw, junk = layout.headers[place], numbers.values, int(numbers.junk.sum())
    readable = int(np.isfinite(raw).sum())
    if junk > max(2, FAULTY_SHARE * len(raw)) or junk > readable:
        texts = cells.at(place, numbers.junk)
        # Words such as "Stopped" lose nothing; unread digits and overflows mean that the numbers are misunderstood.
        if (
            junk > readable
            or sum(bool(re.search(r"(?i)\d|\binf", text)) for text in texts[:200]) > len(texts[:200]) / 2
        ):
            raise InputError(
                f"{counted(junk, 'cell')} of {quoted(header.text)} cannot be read as numbers, first {quoted(texts[0])} "
                f"on line {cells.lines[numbers.junk][0]}; give --missing VALUE for a marker, or --decimal for the mark."
            )
    unit, source = _unit(name, layout, place, numbers, options)
    values = np.clip(raw, -FILL_VALUE, FILL_VALUE)
    if unit is not None and (unit.factor, unit.offset) != (1, 0):
        values = np.round(values * unit.factor + unit.offset, 9)
    if name in PRICE_COLUMNS and (factor := factor_to_mwh(header)) != 1:
        log.notice(f"{quoted(header.text)} is per kWh, so it is multiplied by {factor:g} to be per MWh.")
        values = np.round(values * factor, 9)
    marked = sentinels(quantity_of(name), raw, values, component=bool(COMPONENT.fullmatch(name)))
    values[marked] = np.nan
    if reason := _nonsense(name, Values(values, unit, source), name in options.columns):
        raise InputError(f"{quoted(header.text)} {reason}.")
    if unit is not None and (stated := header.unit(name)) and stated.name != unit.name.removeprefix("-"):
        log.notice(f"{quoted(header.text)} says {stated.name}, but is read as {unit.name}.")
    if marked.any():
        shown = ", ".join(f"{value:g}" for value in np.unique(raw[marked])[:4])
        log.notice(f"{shown} in {quoted(header.text)} is read as missing.")
    if quantity_of(name) == DIRECTION and len(np.unique(values[values < -1])) > 2:
        values = np.where((values < 0) & (values >= -360), np.round(values + 360, 9), values)
    if unit is not None and ((source == ASSUMED and name in TARGETS) or source == "title or notes"):
        how = f"is read as {unit.name}" + (", as the file's notes say" if source != ASSUMED else "")
        log.notice(f"{quoted(header.text)} states no unit and {how}; --unit {name}=UNIT says otherwise.")
    return Values(values, unit, source)
