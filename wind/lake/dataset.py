"""A folder of Hive-partitioned Parquet files that pandas and DuckDB read as one table.

Both readers take the columns of the first file for those of the table, so every file holds every column, with nulls
where it has no values. A file's own columns are listed in its metadata.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wind.core.errors import LakeError
from wind.lake.locks import lock
from wind.lake.store import Damaged, Store

_OWN_COLUMNS = b"windlake.columns"
LEAST_GROUP_ROWS = 8192
MOST_GROUPS = 32


class Span(NamedTuple):
    """The rows whose time in ``column`` is from ``start`` up to, but not at, ``end``. None leaves a side open."""

    column: str
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    def groups(self, file: pq.ParquetFile) -> list[int]:
        """The file's row groups that may hold some of those rows."""
        position = file.schema_arrow.names.index(self.column)
        field = file.schema_arrow.field(self.column)
        tick = pd.Timedelta(1, field.type.unit).value
        groups = []
        for group in range(file.num_row_groups):
            known = file.metadata.row_group(group).column(position).statistics
            if known is None or not known.has_min_max:
                groups.append(group)
                continue
            before = self.start is not None and known.max_raw * tick < self.start.value
            after = self.end is not None and known.min_raw * tick >= self.end.value
            if not before and not after:
                groups.append(group)
        return groups

    def select(self, table: pa.Table) -> pa.Table:
        """Those of the table's rows."""
        for compare, bound in ((pc.greater_equal, self.start), (pc.less, self.end)):
            if bound is not None:
                table = table.filter(compare(table[self.column], pa.scalar(bound.value, pa.timestamp("ns", "UTC"))))
        return table


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """``frame`` with one Arrow type for each kind of value, whatever pandas chose."""

    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return plain(kind.value_type)
        if pa.types.is_timestamp(kind):
            return pa.timestamp("ns", kind.tz and "UTC")
        return pa.string() if pa.types.is_large_string(kind) else kind

    # Arrow takes a NumPy array of floats several times as fast as the same values in a series.
    columns = (column.to_numpy() if column.dtype == "float64" else column for _, column in frame.items())
    arrays = (pa.array(column, from_pandas=True) for column in columns)
    cast = [array if array.type == plain(array.type) else array.cast(plain(array.type)) for array in arrays]
    return pa.table(cast, names=list(map(str, frame.columns)))


def encode(table: pa.Table) -> bytes:
    """A Parquet file."""
    sink = pa.BufferOutputStream()
    rows = max(LEAST_GROUP_ROWS, -(-len(table) // MOST_GROUPS))
    times = [field.name for field in table.schema if pa.types.is_timestamp(field.type)]
    texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
    # A dictionary of times or measurements takes time and saves no space.
    encodings = {"use_dictionary": texts, "column_encoding": dict.fromkeys(times, "DELTA_BINARY_PACKED")}
    searched = [*times, *texts]
    pq.write_table(
        table, sink, rows, compression="zstd", write_page_checksum=True, write_statistics=searched, **encodings
    )
    return sink.getvalue().to_pybytes()


def _own(file: pq.ParquetFile) -> list[str]:
    own = (file.schema_arrow.metadata or {}).get(_OWN_COLUMNS)
    return json.loads(own) if own else file.schema_arrow.names


def decode(content: bytes) -> pa.Table:
    """The file's own columns."""
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    return file.read(_own(file), use_threads=False)


def conform(table: pa.Table, schema: pa.Schema) -> bytes:
    """A Parquet file with all of the schema's columns."""
    own = table.column_names
    columns = [table[f.name] if f.name in own else pa.nulls(len(table), f.type) for f in schema]
    return encode(pa.table(columns, schema=schema.with_metadata({_OWN_COLUMNS: json.dumps(own)})))


class Dataset:
    """The files ``FOLDER/KEY=PARTITION/NAME.parquet``."""

    def __init__(self, store: Store, folder: str, key: str) -> None:
        self.store = store
        self.folder = folder
        self.key = key

    def partition(self, value: object) -> str:
        """The folder of a partition."""
        return f"{self.folder}/{self.key}={value}"

    def path(self, partition: object, name: str) -> str:
        """The path of a file."""
        return f"{self.partition(partition)}/{name}.parquet"

    def partitions(self) -> list[str]:
        """The partitions' values, in the order of their paths."""
        folders = sorted(f"{name}/" for name in self.store.names(self.folder) if name.startswith(f"{self.key}="))
        return [folder[len(self.key) + 1 : -1] for folder in folders]

    def names(self, partition: object) -> list[str]:
        """The names of a partition's files."""
        files = self.store.names(self.partition(partition))
        return [file.removesuffix(".parquet") for file in files if file.endswith(".parquet")]

    def paths(self) -> Iterator[str]:
        """Every file, in the order in which readers take them."""
        for partition in self.partitions():
            yield from sorted(self.path(partition, name) for name in self.names(partition))

    @contextmanager
    def _open(self, path: str) -> Iterator[pq.ParquetFile | None]:
        if (source := self.store.open(path)) is None:
            yield None
            return
        try:
            with source:
                yield pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise self.store.damaged(path) from None

    def load(self, path: str, columns: list[str] | None = None, span: Span | None = None) -> pa.Table | None:
        """One file's own columns, or None if there is no such file. ``columns`` must include that of ``span``."""
        with self._open(path) as file:
            if file is None:
                return None
            groups = span.groups(file) if span else range(file.num_row_groups)
            if not groups:
                return file.schema_arrow.empty_table().select(columns or _own(file))
            table = file.read_row_groups(groups, columns or _own(file), use_threads=False)
            return span.select(table) if span else table

    def schema_of(self, path: str) -> pa.Schema | None:
        """All of a file's columns; None if it is missing or damaged."""
        with suppress(Damaged), self._open(path) as file:
            return file and file.schema_arrow.remove_metadata()
        return None

    def own_columns(self, path: str) -> list[str]:
        """The columns that a file has values in; none if it is missing or damaged."""
        with suppress(Damaged), self._open(path) as file:
            return _own(file) if file else []
        return []

    def holds(self, path: str, table: pa.Table) -> bool:
        """Whether a sound file with just these rows is there."""
        with suppress(Damaged):
            return (stored := self.load(path)) is not None and stored.equals(table)
        return False

    def read_files(
        self, paths: Iterable[str], columns: list[str] | None = None, span: Span | None = None
    ) -> pd.DataFrame:
        """The rows of those files that exist."""
        tables = [table for path in paths if (table := self.load(path, columns, span)) is not None]
        if not tables:
            return pd.DataFrame()
        return pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)

    def locked(self) -> AbstractContextManager[None]:
        """The lock that keeps other writers out."""
        return lock(self.store, self.folder.replace("/", "-"))

    def united(self, schemas: Iterable[pa.Schema]) -> pa.Schema:
        """The columns of all of them."""
        try:
            return pa.unify_schemas(list(schemas), promote_options="permissive").remove_metadata()
        except pa.ArrowException as error:
            raise LakeError(f"The new rows do not fit {self.store.url}/{self.folder}: {error}.") from None

    def widen(self, schemas: Iterable[pa.Schema], *, thorough: bool = False) -> pa.Schema:
        """Give the stored files any of those columns that they lack, and return the table's schema.

        The first sound file speaks for all unless ``thorough``. A damaged file is passed over: it must not stop other
        sites. The caller keeps other writers out.
        """
        stored = next(filter(None, map(self.schema_of, self.paths())), pa.schema([]))
        schema = self.united([stored, *schemas])
        if thorough or not schema.equals(stored):
            files = {path: own for path in self.paths() if (own := self.schema_of(path))}
            schema = self.united([schema, *files.values()])
            # Last file first: if we die midway, the first file still names only columns that all files have.
            for path, own in reversed(files.items()):
                with suppress(Damaged):
                    if not own.equals(schema) and (table := self.load(path)) is not None:
                        self.store.write({path: conform(table, schema)})
        return schema

    def prepare(self, tables: Mapping[str, pa.Table]) -> dict[str, bytes]:
        """The files to write for ``tables``, by path, after giving the stored files any column that they lack.

        The caller keeps other writers out until the files are written.
        """
        if not tables:
            return {}
        schema = self.widen(table.schema for table in tables.values())
        return {path: conform(table, schema) for path, table in tables.items()}
