"""Reading lists of outages and limits. A lost outage would be forecast as production, so no row is dropped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.outage_lists import (
    CAPACITY_TOLERANCE,
    COLUMNS,
    KW_PER_MW,
    availability_table,
    capacity_doubts,
    looks_like_megawatts,
    plain_name,
    rows_of_site,
    unused_columns,
)
from wind.core.state import Array
from wind.core.wording import counted, listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.numbers import decimal_marks, matches
from wind.readers.columns.outage_columns import TIME_WORDS, ColumnsByName, outage_columns
from wind.readers.columns.units import AVAILABLE, NORMAL, Unit, check_unit, find_unit
from wind.readers.columns.values import ASSUMED, Values, read_values
from wind.readers.formats.cells import Cells
from wind.readers.log import DateOrderError, gather_rejections
from wind.readers.options import ReaderOptions
from wind.readers.outcome import ColumnSource, FileSummary, Reading
from wind.readers.records import read_records
from wind.readers.tables import FileRows, FoundTable, utc_column
from wind.readers.times.clocks import read_instants
from wind.readers.times.time_columns import Parts, find_parts
from wind.readers.walking import Reader

_TIMES = ("start", "end", "known_from", "known_until")
_LABELS = ("kind", "site", "unit", "notice", "revision", "status")


def _time_parts(found: FoundTable, columns: ColumnsByName) -> dict[str, Parts]:
    # Without the word for its role, "Start date" is a date and "Start" a time.
    role_words = words.AVAILABLE.union(*TIME_WORDS.values())
    bare_headers = [
        replace(header, words=tuple(word for word in header.words if word not in role_words) or ("time",))
        for header in found.layout.headers
    ]
    layout = replace(found.layout, headers=bare_headers)
    return {
        name: find_parts(layout, columns[name], {}, name, found.log) or {"stamp": columns[name][0]}
        for name in _TIMES
        if columns.get(name)
    }


def _record_times(
    cells: Cells, found: FoundTable, columns: dict[str, Parts], options: ReaderOptions
) -> dict[str, Array]:
    """Each column's times, NaN where it is blank. One that shows the order of day and month settles the others."""
    times: dict[str, Array] = {}
    for last_try in (False, True):
        for name, parts in columns.items():
            filled = matches(cells.text(next(iter(parts.values()))), r"\d")
            if name in times or not filled.any():
                continue
            try:
                instants = read_instants(cells.where(filled), found.layout, parts, None, options, found.log)
            except DateOrderError:
                if last_try:
                    raise
                continue
            times[name] = np.full(len(filled), np.nan)
            times[name][filled] = instants.utc
            options = options.model_copy(update={"date_order": options.date_order or instants.date_order or None})
    return times


def _rows_of_site(labels: pd.DataFrame, site: str | None, turbine: str | None, found: FoundTable) -> pd.Series:
    """Which rows concern the site. With ``turbine``, the site is that one turbine."""
    is_own = pd.Series(True, labels.index)
    if "site" in labels and site is not None:
        names = labels["site"]
        if turbine is not None:
            # The turbines of a farm that is read with --turbines each are the sites FARM-TURBINE.
            names = names.mask((names + turbine).map(plain_name) == plain_name(site), site)
        is_own, notes = rows_of_site(names, site)
        for note in notes:
            found.log.notice(note)
    elif "site" in labels and len(sites := set(labels["site"]) - {""}) > 1:
        raise InputError(f"it has rows of the sites {listed(sorted(sites))}; say which site to read.")
    if "unit" in labels and turbine is not None:
        is_other = is_own & ~labels["unit"].map(plain_name).isin(["", plain_name(turbine)])
        if is_other.any():
            found.log.notice(f"{counted(is_other.sum(), 'row')} of other turbines than {quoted(turbine)} left out.")
        is_own &= ~is_other
    return is_own


def _unit_of_power(labels: pd.DataFrame) -> Unit | None:
    """The unit that the column ``unit`` holds, if it says "MW" and names no part."""
    texts = set(labels.get("unit", ())) - {""}
    units = {find_unit(AVAILABLE, text) if len(text) > 1 else None for text in texts}
    if not units or None in units:
        return None
    if len(units) > 1:
        raise InputError(f"its powers are in {listed(sorted(texts))}; write them all in one unit.")
    return units.pop()


def _revisions(texts: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(texts.str.replace(r"(?i)^(?:rev|r|v)\.? ?", "", regex=True), errors="coerce")
    unreadable = texts[numbers.isna() & (texts != "")]
    if len(unreadable):
        raise InputError(f"the revision {quoted(unreadable.iloc[0])} is no number; count each notice's from 1.")
    return numbers


@dataclass
class _Powers:
    """Reads the available and the normal power of a list's rows."""

    found: FoundTable
    cells: Cells
    columns: ColumnsByName
    options: ReaderOptions
    capacity_kw: float | None

    def _header(self, name: str) -> str:
        return self.found.layout.names[self.columns[name][0]]

    def _read(self, name: str) -> Values:
        layout = self.found.layout
        index = self.columns[name][0]
        header = self._header(name)
        mark = decimal_marks({header: self.cells.text(index)}, [header], layout.delimiter, self.options.decimal)[header]
        power = read_values(name, layout, self.cells, index, mark, self.options, self.found.log)
        assert power is not None
        return power

    def _unstated_unit(self, powers: dict[str, Values]) -> Unit:
        """The unit of a column that states none: that of the other, or else what the capacity shows."""
        unstated = [name for name, power in powers.items() if power.source == ASSUMED]
        header = quoted(self._header(unstated[0]))
        for power in powers.values():
            if power.source != ASSUMED and power.unit and not power.unit.of_capacity:
                self.found.log.notice(
                    f"{header} states no unit and is read as {power.unit.name}, like the other power."
                )
                return power.unit
        values = pd.Series(np.concatenate([powers[name].values for name in unstated]))
        if self.capacity_kw is None or not looks_like_megawatts(values, self.capacity_kw):
            if values.max() > 0:
                self.found.log.notice(
                    f"{header} states no unit and is read as kW; --unit {unstated[0]}=UNIT changes that."
                )
            return check_unit(AVAILABLE, "kW")
        if NORMAL in unstated and values.max() * KW_PER_MW >= self.capacity_kw * (1 - CAPACITY_TOLERANCE):
            self.found.log.notice(
                f"{header} states no unit and is read as MW, in which the normal power is the site's."
            )
            return check_unit(AVAILABLE, "MW")
        raise InputError(
            f"{header} states no unit, and is never over a thousandth of the site's {self.capacity_kw:,.0f} kW; "
            f"give --unit {unstated[0]}=MW, or the unit that it has."
        )

    def read(self, is_part: Array, listed_unit: Unit | None) -> tuple[dict[str, Array], list[ColumnSource]]:
        """Both in kW, and where they came from. A share is one of the part's normal power, or of the capacity."""
        powers = {name: self._read(name) for name in (AVAILABLE, NORMAL) if self.columns.get(name)}
        kilowatts: dict[str, Array] = {}
        sources: list[ColumnSource] = []
        for name in reversed(powers):
            values = powers[name].values
            unit = powers[name].unit
            if powers[name].source == ASSUMED or unit is None:
                unit = listed_unit or self._unstated_unit(powers)
                values = np.round(values * unit.factor, 9)
            if unit.energy or (unit.of_capacity and self.capacity_kw is None and not is_part.all()):
                header = quoted(self._header(name))
                raise InputError(f"{header} is in {unit.name}; give kW or MW, or a share and --capacity-kw N.")
            if unit.of_capacity:
                site_kw = self.capacity_kw or np.nan
                values = values * np.where(is_part, kilowatts.get(NORMAL, site_kw), site_kw)
            kilowatts[name] = values
            sources.insert(0, ColumnSource(name, self._header(name), unit.name))
        return kilowatts, sources


def _outage_list(capacity_kw: float | None, site: str | None, found: FoundTable, options: ReaderOptions) -> FileRows:
    layout = found.layout
    log = found.log
    columns = outage_columns(layout, options)
    time_parts = _time_parts(found, columns)
    used = [index for parts in time_parts.values() for index in parts.values()]
    used += [columns[name][0] for name in (AVAILABLE, NORMAL, *_LABELS) if columns.get(name)]
    cells = found.collect(list(dict.fromkeys(used)))
    unused = [name for index, name in enumerate(layout.names) if index not in used and layout.samples[index]]
    for note in unused_columns(unused):
        log.notice(f"{note} --column NAME=HEADER names one.")

    labels = {name: cells.text(columns[name][0]).to_pylist() for name in _LABELS if columns.get(name)}
    frame = pd.DataFrame(labels, pd.RangeIndex(len(cells.lines)))
    listed_unit = _unit_of_power(frame)
    if listed_unit:
        frame = frame.drop(columns="unit")
    is_own = _rows_of_site(frame, site, options.turbine, found)
    frame = frame[is_own]
    cells = cells.where(is_own.to_numpy())
    if options.turbine is not None or "unit" not in frame:
        frame["unit"] = ""
    if "revision" in frame:
        frame["revision"] = _revisions(frame["revision"])

    sources = [ColumnSource(AVAILABLE, layout.names[columns[AVAILABLE][0]], "")]
    if len(frame):
        times = pd.DataFrame(_record_times(cells, found, time_parts, options), frame.index)
        frame[list(_TIMES)] = times.reindex(columns=_TIMES).apply(utc_column)
        powers = _Powers(found, cells, columns, options, capacity_kw)
        kilowatts, sources = powers.read((frame["unit"] != "").to_numpy(), listed_unit)
        frame = frame.assign(**kilowatts)
    for row in gather_rejections([log]).head(1).itertuples():
        raise InputError(f"line {row.line} cannot be read: {quoted(row.value)} ({row.reason}); correct or remove it.")

    checked = availability_table(frame)
    for note in capacity_doubts(frame, capacity_kw):
        log.notice(note)
    table = pd.DataFrame(columns=list(COLUMNS)) if checked is None else checked
    summary = FileSummary(log.name, found.form, len(frame), sources)
    return FileRows({"": table}, [""], None, tuple(layout.names), summary, log)


def availability(paths: Sequence[Path], options: ReaderOptions, capacity_kw: float | None, site: str | None) -> Reading:
    """Every row of some outage lists that concerns ``site``."""
    return read_records(paths, options, Reader(partial(_outage_list, capacity_kw, site)))
