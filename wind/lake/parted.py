"""A table that sites add to side by side, in small files that are merged later.

A site's rows of a partition are in ``SITE.parquet`` and in the folder ``SITE.parts``. Each row is in just one of those
files at every instant, so a reader that takes them all sees it once, wherever a writer died.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import pyarrow as pa

from wind.core.errors import LakeError
from wind.lake.dataset import Dataset
from wind.lake.locks import lock, wait_out

T = TypeVar("T")
PARTS = ".parts"
COLUMNS = "_columns"
MERGED = "merged"
"""The part that ``SITE.parquet`` becomes while it is being replaced."""


class Parted(Dataset):
    """Each site writes under a lock of its own. ``_columns/FOLDER`` holds the schema that all of them must write.

    That file is removed while the table gets new columns, which sends every writer to wait at the table's lock.
    """

    def parts_folder(self, partition: object, site: str) -> str:
        """Where a site's parts are."""
        return f"{self.partition(partition)}/{site}{PARTS}"

    def part(self, partition: object, site: str, name: str) -> str:
        """The path of a part."""
        return f"{self.parts_folder(partition, site)}/{name}.parquet"

    def parts(self, partition: object, site: str) -> list[str]:
        """The names of a site's parts, sorted."""
        files = self.store.names(self.parts_folder(partition, site))
        return [file.removesuffix(".parquet") for file in files if file.endswith(".parquet")]

    def names(self, partition: object) -> list[str]:
        """The sites that have a file or parts."""
        files = self.store.names(self.partition(partition))
        return sorted({file.rpartition(".")[0] for file in files if file.endswith((".parquet", PARTS))})

    def paths(self) -> Iterator[str]:
        return (entry.path for entry in self.store.entries(self.folder) if entry.path.endswith(".parquet"))

    def steadily(self, partition: object, site: str, read: Callable[[list[str]], T]) -> T:
        """``read(parts)``, repeated if the parts changed meanwhile. It needs no lock, and so no right to write."""
        parts = self.parts(partition, site)
        while True:
            result = read(parts)
            if parts == (parts := self.parts(partition, site)):
                return result

    def _announced(self, wanted: pa.Schema) -> pa.Schema | None:
        """The table's schema, if it is settled and has room for ``wanted``."""
        with suppress(pa.ArrowException, OSError):
            if content := self.store.read(f"{COLUMNS}/{self.folder}"):
                schema = pa.ipc.read_schema(pa.py_buffer(content))
                return schema if self.united([schema, wanted]).equals(schema) else None
        return None

    def settle(self, wanted: pa.Schema, *, again: bool = False) -> None:
        """Give every file the columns of the others and of ``wanted``, while no site writes."""
        path = f"{COLUMNS}/{self.folder}"
        with self.locked():
            if not again and self._announced(wanted) is not None:
                return
            before = self.store.read(path)
            self.store.remove(path)
            try:
                wait_out(self.store, f"{self.folder}-")
            except LakeError:
                # One stuck site must not hold up those that need no new column.
                self.store.write({path: before} if before else {})
                raise
            self.store.upgrade()
            self.store.write({path: self.widen([wanted], thorough=True).serialize().to_pybytes()})

    @contextmanager
    def writing(self, site: str, wanted: pa.Schema | None = None) -> Iterator[pa.Schema]:
        """Hold a site's lock. Gives the schema to write, which has room for ``wanted``."""
        wanted = pa.schema([]) if wanted is None else wanted
        while True:
            with lock(self.store, f"{self.folder}-{site}"):
                if (schema := self._announced(wanted)) is not None:
                    yield schema
                    return
            self.settle(wanted)

    def replace(self, partition: object, site: str, content: bytes) -> None:
        """Make ``content``, which holds all of the site's rows, its only file.

        Where the store swaps folders, no step changes what a reader sees. Elsewhere the parts' rows show twice between
        the steps, so there only a repair calls this.
        """
        whole = self.path(partition, site)
        folder = self.parts_folder(partition, site)
        if self.store.swaps_folders and (parts := self.parts(partition, site)):
            if f"{site}.parquet" in self.store.names(self.partition(partition)):
                self.store.move(whole, self.part(partition, site, "restored" if MERGED in parts else MERGED))
            self.store.replace_folder(folder, f"{MERGED}.parquet", content)
            self.store.move(self.part(partition, site, MERGED), whole)
        else:
            self.store.write({whole: content})
        self.store.remove(folder)
