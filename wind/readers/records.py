"""Tables whose rows are records and not a series: declared availability, and somebody else's forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.availability import COLUMNS, REQUIRED, availability_table
from wind.core.errors import InputError, unknown
from wind.core.plausibility import sentinels
from wind.core.state import Array
from wind.core.wording import listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.choice import locate
from wind.readers.columns.numbers import decimal_marks, matches, parse_numbers
from wind.readers.columns.units import AVAILABLE
from wind.readers.columns.values import read_values
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.log import DateOrderError, Log, NoTableError, gather_rejections
from wind.readers.options import ReaderOptions
from wind.readers.outcome import ColumnSource, FileSummary, Reading
from wind.readers.read import reading_of
from wind.readers.tables import FileRows, FoundTable, utc_column
from wind.readers.times.clocks import read_instants
from wind.readers.times.keys import read_times
from wind.readers.times.labels import start_label
from wind.readers.times.spacing import spacing_of_times
from wind.readers.times.time_columns import Parts, find_parts, weather_times
from wind.readers.walking import Reader, read_sources

# In this order, since "known from" and "available from" have the word of a start.
_ROLES = {"known_from": words.KNOWN, "start": words.START, "end": words.END, AVAILABLE: words.AVAILABLE}
_ROLES["kind"] = frozenset({"kind"})


def _availability_places(layout: Layout, options: ReaderOptions) -> dict[str, list[int]]:
    for name in options.columns.keys() - set(COLUMNS):
        raise unknown("column name in --column", name, COLUMNS)
    places = {
        name: [] if header.lower() == "none" else [locate(layout, name, header)]
        for name, header in options.columns.items()
    }
    for name, vocabulary in _ROLES.items():
        free = [p for p in range(len(layout.names)) if not any(p in taken for taken in places.values())]
        places.setdefault(name, [place for place in free if layout.headers[place].has(vocabulary)])
    for name in REQUIRED:
        if not places[name]:
            raise NoTableError(f"no {name} was found among {listed(layout.names, 30)}; give --column {name}=HEADER.")
    if len(places[AVAILABLE]) > 1:
        names = listed(layout.names[place] for place in places[AVAILABLE])
        raise InputError(f"several columns could be {AVAILABLE}: {names}; choose one with --column {AVAILABLE}=HEADER.")
    return places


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


def _availability(capacity_kw: float | None, found: FoundTable, options: ReaderOptions) -> FileRows:
    layout, log = found.layout, found.log
    places = _availability_places(layout, options)
    # Without the word for its role, "Start date" is a date and "Start" a time.
    role_words = words.KNOWN | words.START | words.END | words.AVAILABLE
    bare = [replace(h, words=tuple(w for w in h.words if w not in role_words) or ("time",)) for h in layout.headers]
    columns = {
        name: find_parts(replace(layout, headers=bare), places[name], {}, name, log) or {"stamp": places[name][0]}
        for name in ("start", "end", "known_from")
        if places[name]
    }
    place, kinds = places[AVAILABLE][0], places["kind"][:1]
    cells = found.collect([*dict.fromkeys(p for parts in columns.values() for p in parts.values()), place, *kinds])
    frame = pd.DataFrame(_record_times(cells, found, columns, options), pd.RangeIndex(len(cells.lines)))
    frame = frame.reindex(columns=["start", "end", "known_from"]).apply(utc_column)
    text = layout.names[place]
    mark = decimal_marks({text: cells.text(place)}, [text], layout.delimiter, options.decimal)[text]
    power = read_values(AVAILABLE, layout, cells, place, mark, options, log)
    assert power is not None and power.unit is not None
    if power.unit.energy or (power.unit.of_capacity and capacity_kw is None):
        raise InputError(f"{quoted(text)} is in {power.unit.name}; give kW or MW, or a share and --capacity-kw N.")
    frame[AVAILABLE] = power.values * (capacity_kw or 1 if power.unit.of_capacity else 1)
    frame["kind"] = cells.text(kinds[0]).to_pylist() if kinds else ""
    # An outage that is dropped is forecast as production, so no row may be.
    for row in gather_rejections([log]).head(1).itertuples():
        raise InputError(f"line {row.line} cannot be read: {quoted(row.value)} ({row.reason}); correct or remove it.")
    summary = FileSummary(log.name, found.form, len(frame), [ColumnSource(AVAILABLE, text, power.unit.name)])
    checked = availability_table(frame)
    assert checked is not None
    return FileRows({"": checked}, [""], None, tuple(layout.names), summary, log)


def _interval_ends(keys: dict[str, Array], where: str, log: Log) -> Array:
    """Valid times that mark the start of each interval, moved to its end, where a measurement has its timestamp."""
    times = pd.DataFrame(keys).dropna()
    # Within a run if there are runs, since they need not begin a step apart.
    runs = [run for _, run in times.groupby("issue_time")] if "issue_time" in times else []
    series = [run for run in runs if run["valid_time"].nunique() > 1] or [times]
    ends = keys["valid_time"].copy()
    steps = pd.Series(0, times.index)
    for rows in series:
        starts, positions = np.unique(rows["valid_time"].to_numpy(np.int64), return_inverse=True)
        steps[rows.index] = spacing_of_times(starts, starts=True).steps[positions]
    if not steps.any():
        raise InputError(
            f"{where} says that its stamps are starts, but one time does not show the step; add more rows."
        )
    steps = steps.mask(steps == 0, steps[steps > 0].mode()[0])
    ends[steps.index] += steps.to_numpy()
    log.notice(f"{where} says that stamps mark the start of each interval, so they are moved to its end.")
    return ends


def _forecasts(found: FoundTable, options: ReaderOptions) -> FileRows:
    layout, log = found.layout, found.log
    dropped = {name for name, header in options.columns.items() if header.lower() == "none"}
    named = {name: locate(layout, name, header) for name, header in options.columns.items() if name not in dropped}
    times = weather_times(layout, named, "issue_time" in dropped, log)
    rest = [place for place in range(len(layout.names)) if place not in times.places and layout.samples[place]]
    cells = found.collect([*times.places, *rest])
    keys, instants, sources = read_times(cells, layout, times, np.zeros(len(cells.lines), np.int32), options, True, log)
    label = start_label(layout, times.valid) if instants.length is None else None
    if options.stamps == "start" or (label and "stamps" not in options.model_fields_set):
        keys["valid_time"] = _interval_ends(keys, label.where if label else "--stamps", log)
    texts = {layout.names[p]: cells.columns[p] for p in rest if cells.columns[p].type == pa.string()}
    marks = decimal_marks(texts, texts.keys(), layout.delimiter, options.decimal)
    frame = pd.DataFrame(keys)
    for place in rest:
        name, unit = layout.names[place], layout.headers[place].unit_row.strip("()[] ")
        numbers = parse_numbers(cells.columns[place], marks.get(name, "."), options.missing)
        name = f"{name} ({unit})" if (unit := unit or numbers.unit_text) else name
        name = f"{name} #{place + 1}" if name in frame else name
        if numbers.junk.sum() > np.isfinite(numbers.values).sum():
            frame[name] = cells.text(place).to_pylist()
        else:
            frame[name] = np.where(sentinels(name, numbers.values, numbers.values), np.nan, numbers.values)
            log.reject(cells.lines[numbers.junk], cells.at(place, numbers.junk), "not a number", name)
    frame = frame.dropna(subset=list(keys))
    frame = frame.assign(**{key: utc_column(frame[key]) for key in keys})
    return FileRows(
        {"": frame}, [""], None, tuple(layout.names), FileSummary(log.name, found.form, len(frame), sources), log
    )


def _read(paths: Sequence[Path], options: ReaderOptions, reader: Reader) -> Reading:
    tables, skipped = read_sources(paths, options, reader)
    rows = pd.concat([table.frames[""] for table in tables], ignore_index=True)
    return reading_of({"": rows}, tables, skipped, Log(str(paths[0])))


def availability(paths: Sequence[Path], options: ReaderOptions, capacity_kw: float | None) -> Reading:
    """Every row of some availability tables."""
    return _read(paths, options, Reader(partial(_availability, capacity_kw)))


def forecasts(paths: Sequence[Path], options: ReaderOptions) -> Reading:
    """Every row and column of some forecast tables."""
    return _read(paths, options, Reader(_forecasts))
