"""Files in, canonical tables out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError, InputError
from wind.core.merging import check_span, merged
from wind.core.schema import MEASUREMENTS, POWER
from wind.core.steps import HOUR, snapped, step_of
from wind.core.wording import counted, listed, quoted
from wind.readers import limits
from wind.readers.formats.cells import Cells, ParquetTable, collect, drop_cut_line
from wind.readers.formats.containers import Content, Source, opened, sources_in
from wind.readers.formats.layout import SAMPLE_ROWS, sheet_layout, text_layout
from wind.readers.formats.text import DELIMITERS, Lines, detect_encoding, split_rows
from wind.readers.formats.workbooks import Workbook
from wind.readers.log import DateOrderError, Log, NoRowsError, NoTableError, gather_notices, gather_rejections
from wind.readers.options import ReaderOptions
from wind.readers.result import Reading
from wind.readers.series import SOURCE, FileAccount, check_power, retime
from wind.readers.tables import Table, read_table
from wind.readers.turbines import farm, in_order, several_turbines


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put a source's name before an error, and keep the message to one line."""
    try:
        yield
    except InputError as error:
        raise type(error)(" ".join(f"{name}: {error}".split())) from None


def _read_text(content: Content, options: ReaderOptions, weather: bool, log: Log) -> Table:
    encoding = detect_encoding(content.stream, options.encoding, options.columns.values(), log)
    lines = Lines(content.stream, encoding)
    layout = text_layout(lines, options)

    def fetch(places: Sequence[int]) -> Cells:
        cells = collect(split_rows(lines, layout.delimiter), layout, places, log)
        return drop_cut_line(cells, layout, lines.unfinished, log)

    form = f"{'gzipped ' * content.gzipped}{DELIMITERS[layout.delimiter]} text, {encoding}"
    return read_table(layout, fetch, form, options, weather, log)


def _read_sheet(book: Workbook, sheet: str, options: ReaderOptions, weather: bool, log: Log) -> Table:
    rows = book.rows(sheet)
    head = list(islice(rows, SAMPLE_ROWS + limits.PREAMBLE_LINES))
    layout = sheet_layout(head, options)
    form = f"workbook, sheet {quoted(sheet)}"
    return read_table(
        layout, lambda places: collect(chain(head, rows), layout, places, log), form, options, weather, log
    )


def _read_workbook(content: Content, name: str, options: ReaderOptions, weather: bool) -> list[Table]:
    """The sheets that hold a table, provided that they all have the same columns."""
    book = Workbook(content.stream)
    sheets = book.choose(options.sheet)
    tables: dict[str, Table] = {}
    errors: list[InputError] = []
    for sheet in sheets:
        try:
            tables[sheet] = _read_sheet(book, sheet, options, weather, Log(f"{name}[{sheet}]" if sheets[1:] else name))
        except NoTableError as error:
            errors.append(error)
        except InputError as error:
            raise type(error)(
                f"in sheet {quoted(sheet)} (--sheet picks another): {error}" if sheets[1:] else error
            ) from None
    if not tables:
        raise min(errors, key=lambda error: isinstance(error, NoRowsError), default=NoRowsError("has no sheet."))
    if len({table.names for table in tables.values()}) > 1:
        raise InputError(f"the sheets {listed(tables)} hold different tables; choose one with --sheet NAME.")
    if errors:
        skipped = listed(sheet for sheet in sheets if sheet not in tables)
        next(iter(tables.values())).log.notice(f"skipped, for want of a table of wind data: {skipped}.")
    return list(tables.values())


def _read_source(source: Source, options: ReaderOptions, weather: bool) -> list[Table]:
    with opened(source) as content:
        if content.kind == "workbook":
            return _read_workbook(content, source.name, options, weather)
        if content.kind == "text":
            return [_read_text(content, options, weather, Log(source.name))]
        parquet = ParquetTable(content.stream)
        return [read_table(parquet.layout, parquet.collect, "Parquet", options, weather, Log(source.name))]


def _sources(paths: Sequence[Path]) -> Iterator[Source]:
    for path in paths:
        with _naming(str(path)), sources_in(path) as sources:
            yield from sources


def _read_all(paths: Sequence[Path], options: ReaderOptions, weather: bool) -> tuple[list[Table], list[Log]]:
    """Every table, and a log for each source that was skipped."""
    found: dict[int, list[Table]] = {}
    undecided: dict[int, InputError] = {}
    skipped: list[tuple[str, InputError]] = []
    for number, source in enumerate(_sources(paths)):
        with _naming(source.name):
            try:
                found[number] = _read_source(source, options, weather)
            except DateOrderError as error:
                undecided[number] = error
            except NoTableError as error:
                if not (source.member or isinstance(error, NoRowsError)):
                    raise
                skipped.append((source.name, error))
    for number, source in enumerate(_sources(paths) if undecided else ()):
        if number in undecided:
            with _naming(source.name):
                found[number] = _read_like_others(source, found, undecided[number], options, weather)
    if not found:
        name, reason = min(skipped, key=lambda pair: isinstance(pair[1], NoRowsError))
        with _naming(name):
            raise reason
    tables = [table for number in sorted(found) for table in found[number]]
    return tables, [Log(name, [f"skipped: {error}"]) for name, error in skipped]


def _read_like_others(
    source: Source, found: dict[int, list[Table]], doubt: InputError, options: ReaderOptions, weather: bool
) -> list[Table]:
    """Read ambiguous dates in the order that the other files with the same header show, if they agree."""
    settled = [table for tables in found.values() for table in tables if table.summary.date_order]
    if len({table.summary.date_order for table in settled}) == 1:
        tables = _read_source(source, options.model_copy(update={"date_order": settled[0].summary.date_order}), weather)
        if all(table.names in {other.names for other in settled} for table in tables):
            return tables
    raise doubt


def _to_kilowatts(table: Table, capacity_kw: float | None, turbines: int) -> None:
    """Finish the units that need the step or the capacity."""
    for frame in table.frames.values():
        if table.power_unit is None or POWER not in frame:
            continue
        if table.power_unit.energy:
            if (step := step_of(snapped(frame["time"].to_numpy()))) is None:
                raise InputError(
                    "one time does not show the step that turns energy into power; read it with more rows."
                )
            frame[POWER] = np.round(frame[POWER] * HOUR / step, 9)
        elif table.power_unit.of_capacity:
            if capacity_kw is None:
                raise InputError("its power is a share of the capacity; give --capacity-kw N.")
            frame[POWER] = np.round(frame[POWER] * capacity_kw / turbines, 9)


def _by_turbine(tables: list[Table], options: ReaderOptions, whole: Log) -> dict[str, list[tuple[int, pd.DataFrame]]]:
    ids = in_order(name for table in tables for name in table.turbines if name)
    if options.turbine is None and options.turbines is None and len(ids) > 1:
        raise InputError(several_turbines(ids))
    if not any(table.frames for table in tables):
        raise InputError(f"has no turbine {quoted(options.turbine)}; give --turbine one of {listed(ids, 40)}.")
    unnamed = [table.log.name for table in tables if "" in table.frames]
    if options.turbines and ids and unnamed:
        raise InputError(f"{unnamed[0]} names no turbine, unlike the other files; read it apart.")
    if not ids and (options.turbine or options.turbines):
        whole.notice("no column names a turbine, so all rows are read as one; --column turbine=HEADER names it.")
    parts: dict[str, list[tuple[int, pd.DataFrame]]] = {name: [] for name in ids} if options.turbines else {}
    for number, table in enumerate(tables):
        while table.frames:
            name, frame = table.frames.popitem()
            parts.setdefault(name if options.turbines else "", []).append((number, frame))
    return {name: frames for name, frames in parts.items() if frames}


def _canonical(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    names = [name for name in MEASUREMENTS if name in frame]
    names += [name for name in frame if name not in (*keys, *MEASUREMENTS)]
    times = {key: pd.to_datetime(frame[key] * 1_000_000, unit="ns", utc=True) for key in keys}
    return frame.assign(**times)[[*keys, *names]].reset_index(drop=True)


def read(paths: Sequence[Path], options: ReaderOptions, *, weather: bool, capacity_kw: float | None = None) -> Reading:
    """Read every file, then merge what they hold."""
    if not paths:
        raise InputError("No file was given; name at least one.")
    if weather and (options.resample or options.stamps == "start"):
        raise ConfigError("--resample and --stamps apply to measurements; weather is interpolated, so drop them.")
    if capacity_kw is not None and not 0 < capacity_kw < np.inf:
        raise ConfigError(f"The capacity {capacity_kw:g} is not a positive number of kW; correct --capacity-kw.")
    tables, skipped = _read_all(paths, options, weather)
    pa.default_memory_pool().release_unused()
    logs = [table.log for table in tables]
    whole = Log(str(paths[0]) + (f" and {len(paths) - 1:,} more" if paths[1:] else ""))
    summed = len({name for table in tables for name in table.turbines}) if options.turbines == "sum" else 1
    for table in tables:
        with _naming(table.log.name):
            _to_kilowatts(table, capacity_kw, summed)
    with _naming(whole.name):
        issued = {"issue_time" in frame for table in tables for frame in table.frames.values()}
        if len(issued) > 1:
            raise InputError("some of the files have issue times and some do not; read only one kind.")
        keys = ["time"] if not weather else ["issue_time", "valid_time"] if True in issued else ["valid_time"]
        results = {}
        for name, parts in _by_turbine(tables, options, whole).items():
            frame = pd.concat(
                [frame.assign(**{SOURCE: np.int32(number)}) for number, frame in parts], ignore_index=True
            )
            parts.clear()
            frame = merged(frame, keys, FileAccount(logs, whole, keys))
            results[name] = frame if weather else retime(frame, options, whole)
            check_span(results[name], keys[-1], "give --resample 10min")
        if options.turbines == "sum":
            results = {"": farm(results, keys, whole)}
        for frame in results.values():
            if capacity_kw is not None and POWER in frame:
                check_power(frame, capacity_kw, POWER in options.units, whole)
    rejected = gather_rejections(logs)
    if len(rejected):
        first = rejected.iloc[0]
        rows, values = int((rejected["column"] == "").sum()), int((rejected["column"] != "").sum())
        counts = " and ".join(counted(count, noun) for count, noun in ((rows, "row"), (values, "value")) if count)
        where = f"line {first['line']}" + (f" of {first['file']}" if first["file"] != whole.name else "")
        whole.notice(f"{counts} rejected, first on {where}: {quoted(first['value'])} ({first['reason']}).")
    return Reading(
        {name: _canonical(frame, keys) for name, frame in results.items()},
        rejected,
        gather_notices([*logs, *skipped, whole]),
        [table.summary for table in tables if table.summary.columns],
    )
