"""The time columns of the canonical table: a measurement's time, or a forecast's issue and valid times."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.state import Array
from wind.core.steps import DAY_MS, HOUR_MS, SECOND_MS
from wind.core.wording import quoted
from wind.readers.columns.numbers import parse_numbers
from wind.readers.columns.units import LEAD, UNITS, check_unit, find_unit
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions
from wind.readers.outcome import ColumnSource
from wind.readers.times.clocks import Instants, read_instants
from wind.readers.times.time_columns import Times

UNDATED = 0
"""The issue time of a weather source that has none, among sources that have."""
_LONGEST_LEAD = 400 * DAY_MS
_DURATION = re.compile(
    r"(?:(\d{1,3}) days?,? ?)?(?:(\d{1,4}):(\d\d)(?::00(?:\.0+)?)?)?|[PT+f]{0,2}(\d{1,4})[hH]?"
    r"|P(?:(\d{1,3})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,5})M)?(?:0S)?)?"
)


def _leads(cells: Cells, place: int, layout: Layout, options: ReaderOptions, log: Log) -> tuple[Array, str]:
    """Leads in milliseconds, from numbers or from text such as ``1 days 06:00:00``, and their unit."""
    header, text = layout.headers[place], cells.text(place)
    numbers = parse_numbers(pc.replace_substring(text, ",", "."), ".")
    stated = numbers.unit_text or next((word for word in reversed(header.words) if find_unit(LEAD, word)), "h")
    unit = check_unit(LEAD, options.units[LEAD]) if LEAD in options.units else find_unit(LEAD, stated)
    if unit is not None and numbers.junk.mean() < 0.5:
        hours = np.clip(numbers.values, -1e9, 1e9) * unit.factor
    else:
        distinct = pc.unique(text)
        found = [_DURATION.fullmatch(cell) if cell else None for cell in distinct.to_pylist()]
        sizes = (24, 1, 1 / 60, 1, 24, 1, 1 / 60)
        known = [np.dot([int(part or 0) for part in match.groups()], sizes) if match else np.nan for match in found]
        hours = np.array(known, float)[pc.index_in(text, distinct).to_numpy()]
    leads = np.round(hours * HOUR_MS / SECOND_MS) * SECOND_MS
    faulty = ~((leads >= 0) & (leads <= _LONGEST_LEAD))
    if faulty.sum() > max(2, FAULTY_SHARE * len(leads)) or faulty.all():
        raise InputError(
            f"{quoted(header.text)} does not hold leads ({quoted(cells.at(place, faulty)[0])} on line "
            f"{cells.lines[faulty][0]}); give --column lead=HEADER or --unit lead=min."
        )
    log.reject(cells.lines[faulty], cells.at(place, faulty), "not a lead")
    return np.where(faulty, np.nan, leads), (unit or UNITS[LEAD][0]).name


def read_times(
    cells: Cells, layout: Layout, times: Times, codes: Array, options: ReaderOptions, time_name: str, log: Log
) -> tuple[dict[str, Array], Instants, list[ColumnSource]]:
    """The time columns of the canonical table, how they were read, and where from.

    ``codes`` number the series, and ``time_name`` is what the time that a row is about is called.
    """
    keys: dict[str, Array] = {}
    series, sources = codes, []
    for name, parts in (("issue_time", times.issue), (time_name, times.valid)):
        if parts:
            if name == "issue_time":
                filled = pd.Series(cells.text(next(iter(parts.values()))).to_numpy() != "")
                dated = filled.groupby(codes).transform("any").to_numpy() | (not times.valid)
                instants = read_instants(cells.where(dated), layout, parts, None, options, log)
                keys[name] = np.full(len(dated), float(UNDATED))
                keys[name][dated] = instants.utc
                series = pd.factorize(keys[name])[0] * (codes.max() + 1) + codes
            else:
                instants = read_instants(cells, layout, parts, series, options, log)
                keys[name] = instants.utc
            header = " + ".join(layout.names[place] for place in sorted(parts.values()))
            sources.append(ColumnSource(name, "(the rows' order)" if "row" in parts else header))
    if times.lead is not None:
        leads, unit = _leads(cells, times.lead, layout, options, log)
        if times.issue:
            keys["valid_time"] = keys["issue_time"] + leads
        else:
            keys = {"issue_time": keys["valid_time"] - leads, **keys}
        sources.append(ColumnSource(LEAD, layout.names[times.lead], unit))
    if "issue_time" in keys and (keys["valid_time"] < keys["issue_time"]).mean() > 0.5:
        raise InputError(
            "its valid times come before their issue times; "
            "name both with --column issue_time=HEADER and --column valid_time=HEADER."
        )
    return keys, instants, sources
