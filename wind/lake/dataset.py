"""A folder of Hive-partitioned Parquet files that pandas and DuckDB read as one table.

Both readers take the columns of the first file for those of the table, so every file holds every column, with nulls
where it has no values. A file's own columns are listed in its metadata.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wind.core.errors import LakeError
from wind.lake.locks import lock
from wind.lake.store import Damaged, Store

_OWN_COLUMNS = b"windlake.columns"


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """``frame`` with one Arrow type for each kind of value, whatever pandas chose."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)

    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return plain(kind.value_type)
        if pa.types.is_timestamp(kind):
            return pa.timestamp("ns", kind.tz and "UTC")
        return pa.string() if pa.types.is_large_string(kind) else kind

    return table.cast(pa.schema([(field.name, plain(field.type)) for field in table.schema]))


def encode(table: pa.Table) -> bytes:
    """A Parquet file."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def decode(content: bytes, columns: list[str] | None = None) -> pa.Table:
    """The named columns; by default, the file's own."""
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    own = (file.schema_arrow.metadata or {}).get(_OWN_COLUMNS)
    return file.read(columns or (json.loads(own) if own else None), use_threads=False)


def _conform(table: pa.Table, schema: pa.Schema) -> bytes:
    own = table.column_names
    columns = [table[f.name].cast(f.type) if f.name in own else pa.nulls(len(table), f.type) for f in schema]
    return encode(pa.table(columns, schema.with_metadata({_OWN_COLUMNS: json.dumps(own)})))


class Dataset:
    """The files ``FOLDER/KEY=PARTITION/NAME.parquet``."""

    def __init__(self, store: Store, folder: str, key: str) -> None:
        self.store, self.folder, self.key = store, folder, key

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

    def _paths(self) -> Iterator[str]:
        return (self.path(partition, name) for partition in self.partitions() for name in self.names(partition))

    def load(self, path: str, columns: list[str] | None = None) -> pa.Table | None:
        """One file's own columns, or None if there is no such file."""
        content = self.store.read(path)
        try:
            return None if content is None else decode(content, columns)
        except (pa.ArrowException, OSError, ValueError):
            raise self.store.damaged(path) from None

    def holds(self, path: str, table: pa.Table) -> bool:
        """Whether a sound file with just these rows is there."""
        with suppress(Damaged):
            return (stored := self.load(path)) is not None and stored.equals(table)
        return False

    def read_files(self, paths: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        """The rows of those files that exist."""
        tables = [table for path in paths if (table := self.load(path, columns)) is not None]
        if not tables:
            return pd.DataFrame()
        return pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)

    def _schema(self) -> pa.Schema:
        """The first sound file's schema; a damaged file of one site must not stop the others."""
        for path in self._paths():
            with (
                self.store.guard("read"),
                suppress(FileNotFoundError, pa.ArrowException),
                self.store.fs.open(self.store.full(path), cache_type="none") as file,
            ):
                return pq.read_schema(file).remove_metadata()
        return pa.schema([])

    def locked(self) -> AbstractContextManager[None]:
        """The lock that keeps other writers out."""
        return lock(self.store, self.folder.replace("/", "-"))

    def prepare(self, tables: Mapping[str, pa.Table]) -> dict[str, bytes]:
        """The files to write for ``tables``, by path, after giving the stored files any column that they lack.

        The caller keeps other writers out until the files are written.
        """
        if not tables:
            return {}
        stored = self._schema()
        try:
            schemas = [stored, *(table.schema for table in tables.values())]
            schema = pa.unify_schemas(schemas, promote_options="permissive").remove_metadata()
        except pa.ArrowException as error:
            raise LakeError(f"The new rows do not fit {self.store.url}/{self.folder}: {error}.") from None
        if not schema.equals(stored):
            # Last file first: if we die midway, the first file still names only columns that all files have.
            for path in reversed(list(self._paths())):
                try:
                    table = self.load(path)
                except Damaged:
                    continue
                if table is not None:
                    self.store.write({path: _conform(table, schema)})
        return {path: _conform(table, schema) for path, table in tables.items()}
