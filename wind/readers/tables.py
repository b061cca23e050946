"""Reading one table: a text file, a sheet or a Parquet file."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.schema import KNOWN_FROM, MEASUREMENTS, POWER, PRESSURE, SPEED
from wind.core.state import Array
from wind.core.wording import counted, listed
from wind.readers.columns.choice import ColumnChoice
from wind.readers.columns.headers import parse_header
from wind.readers.columns.numbers import decimal_marks, matches
from wind.readers.columns.units import LEAD, UNITS, Unit, quantity_of
from wind.readers.columns.values import ASSUMED, check_short_power, read_values
from wind.readers.columns.vocabulary import WIND
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.kinds import TableKind
from wind.readers.log import Log, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.outcome import ColumnSource, FileSummary
from wind.readers.times.clocks import read_instants
from wind.readers.times.keys import UNDATED, read_times
from wind.readers.times.labels import start_label
from wind.readers.turbines import same_turbine, several_turbines

LINE, LENGTH = "#line", "#length"


@dataclass(frozen=True)
class FoundTable:
    """A table in a source: where it is, how to fetch its columns, and the name of its container."""

    layout: Layout
    collect: Callable[[Sequence[int]], Cells]
    form: str
    log: Log


@dataclass
class FileRows:
    """One source's rows by turbine (``""`` if it names none), with times in milliseconds and the ``LINE`` of each."""

    frames: dict[str, pd.DataFrame]
    turbines: list[str]
    """Every turbine in the source, chosen or not."""
    power_unit: Unit | None
    names: tuple[str, ...]
    summary: FileSummary
    log: Log


def utc_column(milliseconds: pd.Series) -> pd.Series:
    """The times of ``FileRows`` as UTC nanoseconds."""
    return pd.to_datetime(milliseconds, unit="ms", utc=True).dt.as_unit("ns")


def grid_table(latitude: float | None, longitude: float | None, path: Path, log: Log) -> FileRows:
    """The weather at one place in a GRIB or NetCDF file."""
    if latitude is None or longitude is None:
        raise InputError("is a grid of weather; say where the site is with --latitude N --longitude N.")
    from wind.readers.formats.grids import read_grid

    frame = read_grid(path, latitude, longitude, log)
    summary = FileSummary(log.name, f"GRIB or NetCDF, at {latitude:g}, {longitude:g}", len(frame))
    summary.columns, summary.timezone_source = [ColumnSource(name, name) for name in frame], "by the format's rule"
    times = {
        key: pd.DatetimeIndex(frame[key]).as_unit("ms").asi8 for key in ("issue_time", "valid_time") if key in frame
    }
    rows = frame.assign(**times, **{LINE: np.arange(1, len(frame) + 1)})
    return FileRows({"": rows}, [""], None, tuple(frame), summary, log)


def _turbine_rows(cells: Cells, plan: ColumnChoice, options: ReaderOptions, log: Log) -> tuple[Cells, Array, list[str]]:
    """The rows to read, the turbine of each as a place in the list of ids, and that list."""
    if plan.turbine is None:
        return cells, np.zeros(len(cells.lines), np.int32), list(plan.values)
    labels = pc.replace_substring(cells.text(plan.turbine), "\u00a0", " ")
    timed = matches(cells.text(plan.places[0]), r"^\d|\d:\d")
    if not pc.all(pc.string_is_ascii(labels)).as_py():
        written = pc.unique(labels)
        composed = pa.array([unicodedata.normalize("NFC", name) for name in written.to_pylist()])
        labels = pc.take(composed, pc.index_in(labels, written))
    ids = [name for name in pc.unique(labels.filter(pa.array(timed))).to_pylist() if name]
    codes = pc.fill_null(pc.index_in(labels, pa.array(ids, pa.string())), -1).to_numpy()
    unnamed = codes < 0
    if not ids or (unnamed & timed).sum() > max(2, FAULTY_SHARE * len(codes)):
        line = cells.lines[unnamed][0]
        raise InputError(f"line {line} and others name no turbine; fill the column in, or give --column turbine=none.")
    log.reject(cells.lines[unnamed], cells.at(plan.places[0], unnamed), "no turbine and time")
    if plan.by_fuel:
        windy = [code for code, name in enumerate(ids) if parse_header(name).has(WIND)]
        if not windy:
            raise NoTableError(f"has no wind among {listed(ids)}; export that, or give --column turbine=none.")
        if len(windy) < len(ids):
            log.notice(f"only the rows of {listed(ids[code] for code in windy)} are read; the rest are other fuels.")
        codes, ids = pd.Index(windy).get_indexer(codes), [ids[code] for code in windy]
    wanted = [code for code, name in enumerate(ids) if options.turbine is None or same_turbine(name, options.turbine)]
    keep = np.isin(codes, wanted)
    return cells.where(keep), codes[keep], ids


def _marks(cells: Cells, layout: Layout, plan: ColumnChoice, options: ReaderOptions) -> dict[str, str]:
    used = [(name, place) for places in plan.values.values() for name, place in places.items()]
    texts = {layout.names[place]: cells.columns[place] for _, place in used if cells.columns[place].type == pa.string()}
    large = [layout.names[place] for name, place in used if name in (POWER, PRESSURE) or quantity_of(name) not in UNITS]
    return decimal_marks(texts, large, layout.delimiter, options.decimal)


def _known_from(cells: Cells, layout: Layout, place: int, options: ReaderOptions, log: Log) -> Array:
    """When each row became known, in milliseconds; ``UNDATED`` where it does not say."""
    known_from = np.full(len(cells.lines), float(UNDATED))
    is_filled = matches(cells.text(place), r"\d")
    if is_filled.any():
        known_from[is_filled] = read_instants(cells.where(is_filled), layout, {"stamp": place}, None, options, log).utc
    return known_from


def read_table(found: FoundTable, options: ReaderOptions, kind: TableKind, latest_ms: float = math.inf) -> FileRows:
    """Read a table of one kind. Rows of times after ``latest_ms`` cannot have been measured, and are rejected."""
    layout, log = found.layout, found.log
    plan = kind.choose_columns(layout, options, log)
    cells, codes, ids = _turbine_rows(found.collect(plan.places), plan, options, log)
    if len(ids) > 1 and options.turbine is None and options.turbines is None:
        raise InputError(several_turbines(ids))
    summary = FileSummary(log.name, ", ".join(filter(None, (layout.service.name, found.form))), len(cells.lines))
    table = FileRows({}, ids, None, tuple(layout.names), summary, log)
    chosen = [name for name in ids if not name or options.turbine is None or same_turbine(name, options.turbine)]
    if not chosen:
        return table
    series = codes
    if plan.source is not None:
        series = pd.factorize(cells.text(plan.source).to_numpy())[0] * len(ids) + codes
    keys, instants, summary.columns = read_times(cells, layout, plan.times, series, options, kind.time, log)
    summary.timezone, summary.timezone_source = instants.zone, instants.zone_source
    summary.date_order, summary.stamps = instants.date_order, instants.convention
    if instants.length is not None and options.stamps == "start":
        raise InputError(
            "its rows state their intervals, so they are stamped with the end already; drop --stamps start."
        )
    summary.repeated_hour_ms = instants.repeated_hour_ms
    if plan.known_from is not None:
        like_the_times = options.model_copy(update={"date_order": options.date_order or instants.date_order or None})
        keys[KNOWN_FROM] = _known_from(cells, layout, plan.known_from, like_the_times, log)
        summary.columns.append(ColumnSource(KNOWN_FROM, layout.names[plan.known_from]))
    timed = np.logical_and.reduce([np.isfinite(key) for key in keys.values()])
    if not timed.any():
        raise InputError(f"none of its {counted(len(timed), 'row')} has a usable time; check --timezone.")
    if (future := keys[kind.time] > latest_ms).any():
        if (timed & ~future).any():
            timed &= ~future
            log.reject(cells.lines[future], cells.at(plan.places[0], future), "in the future")
        else:
            log.notice("all its times are in the future, so no lake takes them; read forecasts with --weather.")
    cells, codes = cells.where(timed), codes[timed]
    base = {name: key[timed].astype(np.int64) for name, key in keys.items()} | {LINE: cells.lines}
    if instants.length is not None:
        base[LENGTH] = instants.length[timed]
    if plan.source is not None:
        base["source"] = cells.text(plan.source).to_numpy()
        summary.columns.append(ColumnSource("source", layout.names[plan.source]))
    marks = _marks(cells, layout, plan, options)
    for owner, places in plan.values.items():
        if plan.turbine is None and owner not in chosen:
            continue
        columns, guessed = dict(base), False
        for name, place in sorted(places.items(), key=lambda pair: (*MEASUREMENTS, pair[0]).index(pair[0])):
            mark = marks.get(layout.names[place], ".")
            if read := read_values(name, layout, cells, place, mark, options, log):
                columns[name] = read.values
                summary.columns.append(
                    ColumnSource(name, layout.names[place], read.unit.name if read.unit else "", read.source)
                )
                if name == POWER:
                    table.power_unit, guessed = read.unit, read.source == ASSUMED and name not in options.columns
        if guessed:
            check_short_power(layout.headers[places[POWER]], columns[POWER], columns.get(SPEED))
        if len(columns) == len(base):
            raise InputError(f"no column could be read: {log.notices[-1]}")
        frame = pd.DataFrame(columns, copy=False)
        if plan.turbine is None:
            table.frames[owner] = frame
        else:
            table.frames |= {ids[code]: rows for code, rows in frame.groupby(codes)}
    _describe(table, layout, plan, marks, options, kind)
    return table


def _describe(
    table: FileRows, layout: Layout, plan: ColumnChoice, marks: dict[str, str], options: ReaderOptions, kind: TableKind
) -> None:
    summary, log = table.summary, table.log
    if plan.turbine is not None:
        summary.columns.append(ColumnSource("turbine", layout.names[plan.turbine]))
    read = {source.header for source in summary.columns} | {layout.names[place] for place in plan.times.places}
    summary.unused = [
        name for name, header in zip(layout.names, layout.headers, strict=True) if header.text and name not in read
    ]
    details = [f"header on line {layout.header_line}"] if layout.header_line > 1 else []
    details += ["decimal comma"] if "," in marks.values() else []
    details += [f"dates as {summary.date_order}"] if summary.date_order else []
    summary.layout = ", ".join([summary.layout, *details])
    if kind.has_runs:
        if not any(source.name in ("issue_time", LEAD) for source in summary.columns):
            log.notice(
                "it has no issue times, so its weather counts as known in advance; "
                "--column issue_time=HEADER names them."
            )
        if any(source.name == POWER for source in summary.columns) and start_label(layout, plan.times.valid):
            log.notice(
                "it says that stamps mark the start of each interval, but power is scored at the interval's end."
            )
    elif options.stamps == "start":
        summary.starts = True
        summary.stamps = "moved one step later, from --stamps start"
    elif "stamps" not in options.model_fields_set and summary.stamps == FileSummary.stamps:
        label = start_label(layout, plan.times.valid)
        if label and label.is_certain:
            summary.starts = True
            summary.stamps = f"moved one step later, as {label.where} says that they are starts"
            log.notice(
                f"{label.where} says that stamps mark the start of each interval, so they are moved to its end, "
                "as by --stamps start; --stamps end keeps them as written."
            )
        elif label:
            log.notice("it says that stamps mark the start of each interval; --stamps start moves them to its end.")
    for name in options.units.keys() - {source.name for source in summary.columns}:
        log.notice(f"--unit {name} is not used, since there is no such column among {listed(layout.names)}.")
