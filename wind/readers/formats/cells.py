"""Collecting the wanted columns of a table, with the line that each row came from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.merging import FAULTY_SHARE
from wind.core.state import Array
from wind.core.wording import counted, quoted
from wind.readers import limits
from wind.readers.columns.headers import parse_header
from wind.readers.formats.layout import SAMPLE_ROWS, Layout
from wind.readers.formats.rows import clean_cell, distinct, header_cells
from wind.readers.formats.text import Row
from wind.readers.log import Log, NoRowsError

_BATCH_ROWS = 50_000
_PADDING = " \t\"'\u00a0\u202f\u3000\u200b"
CUT_OFF = "the last line is cut off"


@dataclass
class Cells:
    """Columns by their place in the file. They are text without padding, except numbers in Parquet."""

    columns: dict[int, pa.ChunkedArray]
    lines: Array

    def where(self, keep: Array) -> "Cells":
        """Some of the rows."""
        if keep.all():
            return self
        mask = pa.array(keep)
        return Cells({place: column.filter(mask) for place, column in self.columns.items()}, self.lines[keep])

    def text(self, place: int) -> pa.ChunkedArray:
        """A column as text, with nothing for a null."""
        return pc.fill_null(self.columns[place].cast(pa.string()), "")

    def at(self, place: int, rows: Array) -> list[str]:
        """The cells of a column where ``rows`` is true."""
        return list(pc.fill_null(self.columns[place].filter(pa.array(rows)).cast(pa.string()), "").to_pylist())


class _Collector:
    """Sorts rows into data, furniture (comments, repeated headers) and rows of the wrong shape."""

    def __init__(self, layout: Layout, places: Sequence[int]) -> None:
        self.layout, self.places = layout, list(places)
        self.header = [header.text for header in layout.headers]
        self.width = len(self.header)
        self.pick = itemgetter(*places, places[0])
        self.reach = max(places) + 1
        self.furniture = {tuple(filter(None, cells)) for cells in layout.above}
        self.misshapen: list[tuple[int, str]] = []

    def is_furniture(self, number: int, cells: list[str]) -> bool:
        names = header_cells(cells)
        filled = tuple(filter(None, names))
        if not filled or filled in self.furniture:
            self._follow_header(number, names, known=True)
            return True
        return self._follow_header(number, names, known=False) or cells[0].lstrip().startswith("#")

    def _follow_header(self, number: int, names: list[str], known: bool) -> bool:
        """Where joined exports repeat the header in another order, go on with that order."""
        shared = set(names) & set(self.header) - {""}
        if len(shared) < 2 and not shared & {self.header[self.places[0]]}:
            return False
        wanted = [self.layout.aliases[place] for place in self.places]
        labels = distinct(names)
        if set(wanted) <= set(labels):
            places = [labels.index(name) for name in wanted]
            self.pick, self.reach, self.width = itemgetter(*places, places[0]), max(places) + 1, len(names)
        elif not known:
            raise InputError(f"line {number} starts a table with other columns; split the file there.")
        return True

    def fitted(self, cells: list[str]) -> list[str] | None:
        """A row of another width than the header, if its wanted cells are surely in their places."""
        if len(cells) > self.width:
            return None if any(map(clean_cell, cells[self.width :])) else cells
        if not any(self.header[len(cells) :]) and len(cells) >= self.reach:
            return cells
        # Otherwise a short row may have lost any cell.
        placed = self.layout.ragged or self.layout.service.short_rows
        return cells if placed and len(cells) > self.reach else None


def collect(rows: Iterable[Row], layout: Layout, places: Sequence[int], log: Log) -> Cells:
    """The columns at ``places``, of which the first is a time, from the rows under the header."""
    collector = _Collector(layout, places)
    chunks: list[list[pa.Array]] = [[] for _ in places]
    lines: list[Array] = []
    batch: list[tuple[str, ...]] = []
    numbers: list[int] = []

    def flush() -> None:
        for place, chunk in enumerate(chunks):
            chunk.append(pc.utf8_trim(pa.array([row[place] for row in batch], pa.string()), _PADDING))
        lines.append(np.array(numbers, np.int32))
        batch.clear()
        numbers.clear()

    for number, cells in rows:
        if number < layout.first_line or not cells:
            continue
        # Nearly every row has the right width and a time that starts with a digit.
        usual = len(cells) == collector.width and "#" not in cells[0]
        if not (usual and (picked := collector.pick(cells))[0][:1].isdigit()):
            if collector.is_furniture(number, cells):
                continue
            if len(cells) != collector.width and collector.fitted(cells) is None:
                collector.misshapen.append((number, (layout.delimiter or ",").join(cells)[:200]))
                if len(collector.misshapen) > 1000 + _BATCH_ROWS * len(lines) + len(batch):
                    break
                continue
            picked = collector.pick(cells)
        batch.append(picked)
        numbers.append(number)
        if len(batch) == _BATCH_ROWS:
            flush()
    flush()
    cells_read = Cells(
        {place: pa.chunked_array(chunk) for place, chunk in zip(places, chunks, strict=True)}, np.concatenate(lines)
    )
    _report_misshapen(collector.misshapen, cells_read.lines, len(layout.names), log)
    layout.notes += [text for number, text in collector.misshapen if number > cells_read.lines[-1]]
    return cells_read


def _report_misshapen(misshapen: list[tuple[int, str]], lines: Array, width: int, log: Log) -> None:
    last = lines[-1] if len(lines) else 0
    data = [(number, text) for number, text in misshapen if re.match(r"\W*\d", text) or number < last]
    faulty = [row for row in data if re.search(r"\d.*\d", row[1])]
    if len(faulty) > max(2, FAULTY_SHARE * (len(lines) + len(faulty))) or (faulty and not len(lines)):
        number, text = faulty[0]
        raise InputError(
            f"{counted(len(faulty), 'row')} without the header's {width} columns, first line {number}: "
            f"{quoted(text)}; quote numbers that hold the delimiter, or give --header-line if the header is elsewhere."
        )
    if not len(lines):
        raise NoRowsError("has no data rows; export it again.")
    for reason, inside in (
        (f"the row does not have {width} columns", True),
        ("a footer or a cut-off last line", False),
    ):
        rows = [row for row in misshapen if (row[0] < last) == inside]
        log.reject([number for number, _ in rows], [text for _, text in rows], reason)


def drop_cut_line(cells: Cells, layout: Layout, unfinished: int, log: Log) -> Cells:
    """Drop a last line without a line end if its last cell is shorter than that column's cells ever are.

    Many complete files lack a final line end too, so a line that looks whole is kept.
    """
    place = len(layout.names) - 1
    if cells.lines[-1] != unfinished or place not in cells.columns or len(cells.lines) < 2:
        return cells
    *earlier, last = cells.columns[place][-SAMPLE_ROWS:].to_pylist()

    def decimals(text: str) -> int:
        return len(match[1]) if (match := re.search(r"[.,](\d*)$", text)) else -1

    shapes = [decimals(text) for text in earlier if text[-1:].isdigit()]
    if len(shapes) >= 3 and re.fullmatch(r"[-+]?[\d.,]*", last) and last and decimals(last) < min(shapes):
        log.reject([unfinished], [last], CUT_OFF)
        return cells.where(cells.lines != unfinished)
    if len({len(text) for text in earlier}) == 1 and ":" in earlier[0] and len(last) < len(earlier[0]):
        log.reject([unfinished], [last], CUT_OFF)
        return cells.where(cells.lines != unfinished)
    log.notice("the last line has no line end; if a logger is still writing it, read the file again later.")
    return cells


class ParquetTable:
    """A Parquet file, whose row numbers stand in for lines."""

    def __init__(self, stream: IO[bytes]) -> None:
        import pyarrow.parquet as pq

        try:
            self._file = pq.ParquetFile(stream)
            rows, names = self._file.metadata.num_rows, self._file.schema_arrow.names
            if rows > limits.ROWS or len(names) > limits.COLUMNS:
                raise InputError(f"is past the limit of {limits.ROWS:,} rows or {limits.COLUMNS:,} columns; split it.")
            head = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
            if head is None or not names:
                raise NoRowsError("has no data rows; export it again.")
            columns = [self._plain(column).cast(pa.string()).to_pylist() for column in head.columns]
        except (pa.ArrowException, ValueError) as error:
            raise self._damaged(error) from None
        samples = [[text for text in column if text] for column in columns]
        self.layout = Layout(distinct(names), [parse_header(name) for name in names], samples)

    @staticmethod
    def _damaged(error: Exception) -> InputError:
        return InputError(f"is a damaged Parquet file ({error}); copy or export it again.")

    @staticmethod
    def _plain(column: pa.Array) -> pa.Array:
        kind = column.type
        if pa.types.is_float64(kind) or pa.types.is_integer(kind):
            return column
        if pa.types.is_nested(kind) or pa.types.is_binary(kind):
            return pa.repeat("", len(column))
        if pa.types.is_timestamp(kind) and kind.tz:
            naive = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
            return pc.fill_null(pc.binary_join_element_wise(naive, "Z", ""), "")
        if pa.types.is_duration(kind):
            seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
            return pc.fill_null(pc.binary_join_element_wise(seconds, "s", ""), "")
        text = column.cast(pa.string())
        # Through text, a float32 5.93 stays 5.93.
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return text.cast(pa.float64())
        return pc.utf8_trim(pc.fill_null(text, ""), _PADDING)

    def collect(self, places: Sequence[int]) -> Cells:
        """The columns at ``places``."""
        names = self._file.schema_arrow.names
        if len(set(names)) < len(names):
            raise InputError("has two columns of the same name; rename one.")
        chunks: dict[int, list[pa.Array]] = {place: [] for place in places}
        try:
            for batch in self._file.iter_batches(columns=[names[place] for place in places], use_threads=False):
                for place, chunk in chunks.items():
                    chunk.append(self._plain(batch.column(names[place])))
            columns = {place: pa.chunked_array(chunk) for place, chunk in chunks.items()}
            for column in columns.values():
                column.validate(full=True)
        except (pa.ArrowException, ValueError, KeyError) as error:
            raise self._damaged(error) from None
        return Cells(columns, np.arange(1, len(columns[places[0]]) + 1, dtype=np.int32))
