"""Walking through files, archives and sheets, and handing each table in them to a reader."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from wind.core.errors import InputError
from wind.core.wording import listed, quoted
from wind.readers import limits
from wind.readers.formats.cells import Cells, ParquetTable, collect, drop_cut_line
from wind.readers.formats.containers import Content, InputFile, opened, sources_in
from wind.readers.formats.day_rows import LEAST_COLUMNS, find_day_rows
from wind.readers.formats.json_rows import json_rows
from wind.readers.formats.layout import SAMPLE_ROWS, sheet_layout, text_layout
from wind.readers.formats.text import DELIMITERS, Lines, Row, detect_encoding, split_rows
from wind.readers.formats.workbooks import Workbook
from wind.readers.log import DateOrderError, Log, NoRowsError, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.services import unsupported_layout
from wind.readers.tables import FileRows, FoundTable


@dataclass(frozen=True)
class Reader:
    """What to make of a table, and of a GRIB or NetCDF file if one is of any use."""

    table: Callable[[FoundTable, ReaderOptions], FileRows]
    grid: Callable[[Path, Log], FileRows] | None = None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a source's name before an error, and keep the message to one line."""
    try:
        yield
    except InputError as error:
        raise type(error)(" ".join(f"{name}: {error}".split())) from None


def _in_text(content: Content, options: ReaderOptions, log: Log) -> FoundTable:
    encoding = detect_encoding(content.stream, options.encoding, options.columns.values(), log)
    lines = Lines(content.stream, encoding)
    head = list(islice(lines, SAMPLE_ROWS))
    if head and (name := unsupported_layout(head[0][1])):
        raise NoTableError(f"is {name}, which is not supported; export a table with a row for each time.")
    for delimiter in ("\t", ";", ",", "|"):
        is_wide = any(line.count(delimiter) >= LEAST_COLUMNS for _, line in head)
        if is_wide and find_day_rows(split_rows(head, delimiter), options):
            return _in_rows(
                split_rows(lines, delimiter), f"{DELIMITERS[delimiter]} text, {encoding}", options, log, delimiter
            )
    layout = text_layout(lines, options)

    def fetch(places: Sequence[int]) -> Cells:
        cells = collect(split_rows(lines, layout.delimiter), layout, places, log)
        return drop_cut_line(cells, layout, lines.unfinished, log)

    return FoundTable(
        layout, fetch, f"{'gzipped ' * content.gzipped}{DELIMITERS[layout.delimiter]} text, {encoding}", log
    )


def _in_rows(rows: Iterator[Row], form: str, options: ReaderOptions, log: Log, delimiter: str = "") -> FoundTable:
    head = list(islice(rows, SAMPLE_ROWS + limits.PREAMBLE_LINES))
    if day_rows := find_day_rows(head[:SAMPLE_ROWS], options):
        form += ", a row for each day"
        rows = day_rows.long_rows(chain(head, rows))
        head = list(islice(rows, SAMPLE_ROWS + limits.PREAMBLE_LINES))
    layout = sheet_layout(head, options)
    layout.delimiter = delimiter
    return FoundTable(layout, lambda places: collect(chain(head, rows), layout, places, log), form, log)


def _read_workbook(content: Content, name: str, options: ReaderOptions, reader: Reader) -> list[FileRows]:
    """The sheets that hold a table, provided that they all have the same columns."""
    book = Workbook(content.stream)
    sheets = book.choose(options.sheet)
    tables: dict[str, FileRows] = {}
    errors: list[InputError] = []
    for sheet in sheets:
        try:
            log, form = Log(f"{name}[{sheet}]" if sheets[1:] else name), f"workbook, sheet {quoted(sheet)}"
            tables[sheet] = reader.table(_in_rows(book.rows(sheet), form, options, log), options)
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


def _read_grid(source: InputFile, content: Content, reader: Reader, log: Log) -> FileRows:
    if reader.grid is None:
        raise NoTableError("is a GRIB, NetCDF or HDF5 file; read weather from it with --weather.")
    if not (source.member or content.gzipped):
        return reader.grid(Path(source.name), log)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "grid")).open("wb") as unpacked:
            shutil.copyfileobj(content.stream, unpacked)
        return reader.grid(path, log)


def _read_source(source: InputFile, options: ReaderOptions, reader: Reader) -> list[FileRows]:
    log = Log(source.name)
    with opened(source) as content:
        if content.kind == "workbook":
            return _read_workbook(content, source.name, options, reader)
        if content.kind == "grid":
            return [_read_grid(source, content, reader, log)]
        if content.kind == "json":
            if len(document := content.stream.read(limits.JSON_BYTES + 1)) > limits.JSON_BYTES:
                raise InputError(f"is JSON of more than the limit of {limits.JSON_BYTES >> 20} MiB; split it.")
            rows = json_rows(document.decode(options.encoding or "utf-8-sig", "replace"))
            return [reader.table(_in_rows(rows, "JSON", options, log), options)]
        if content.kind == "text":
            return [reader.table(_in_text(content, options, log), options)]
        parquet = ParquetTable(content.stream)
        return [reader.table(FoundTable(parquet.layout, parquet.collect, "Parquet", log), options)]


def _sources(paths: Sequence[Path]) -> Iterator[InputFile]:
    for path in paths:
        with naming(str(path)), sources_in(path) as sources:
            yield from sources


def read_sources(paths: Sequence[Path], options: ReaderOptions, reader: Reader) -> tuple[list[FileRows], list[Log]]:
    """Every table, and a log for each source that was skipped."""
    if not paths:
        raise InputError("No file was given; name at least one.")
    found: dict[int, list[FileRows]] = {}
    undecided: dict[int, InputError] = {}
    skipped: list[tuple[str, InputError]] = []
    for number, source in enumerate(_sources(paths)):
        with naming(source.name):
            try:
                found[number] = _read_source(source, options, reader)
            except DateOrderError as error:
                undecided[number] = error
            except NoTableError as error:
                if not (source.member or isinstance(error, NoRowsError)):
                    raise
                skipped.append((source.name, error))
    for number, source in enumerate(_sources(paths) if undecided else ()):
        if number in undecided:
            with naming(source.name):
                found[number] = _read_like_others(source, found, undecided[number], options, reader)
    if not found:
        name, reason = min(skipped, key=lambda pair: isinstance(pair[1], NoRowsError))
        with naming(name):
            raise reason
    tables = [table for number in sorted(found) for table in found[number]]
    return tables, [Log(name, [f"skipped: {error}"]) for name, error in skipped]


def _read_like_others(
    source: InputFile, found: dict[int, list[FileRows]], doubt: InputError, options: ReaderOptions, reader: Reader
) -> list[FileRows]:
    """Read ambiguous dates in the order that the other files with the same header show, if they agree."""
    settled = [table for tables in found.values() for table in tables if table.summary.date_order]
    if len({table.summary.date_order for table in settled}) == 1:
        tables = _read_source(source, options.model_copy(update={"date_order": settled[0].summary.date_order}), reader)
        if all(table.names in {other.names for other in settled} for table in tables):
            return tables
    raise doubt
