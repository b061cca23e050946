"""Finished work, kept so that a later or a resumed run need not repeat it. A damaged entry is a missing one."""

import io
import posixpath
import re
import time
import zipfile
from collections.abc import Mapping
from datetime import timedelta

import pandas as pd
import pyarrow as pa

from wind.core.state import State, fingerprint, pack, unpack
from wind.core.work import Cache
from wind.lake.dataset import decode, encode, to_arrow
from wind.lake.store import Store, StoredFile

COMPONENTS = "components"
CACHE = "cache"
_OURS = re.compile(rf"{COMPONENTS}/block=b\w+/data\.parquet|{CACHE}/(state|tables)-\w+\.zip")


def _place(entry: StoredFile) -> str:
    """A block of components has a folder of its own."""
    return posixpath.dirname(entry.path) if entry.path.startswith(f"{COMPONENTS}/") else entry.path


class LakeCache(Cache):
    """Components as Parquet; searches, learners and backtest jobs as one archive each."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def _use(self, path: str) -> bytes | None:
        self.store.touch(path)
        return self.store.read(path)

    @staticmethod
    def _block(key: str) -> str:
        return f"{COMPONENTS}/block=b{fingerprint(key)}/data.parquet"

    def load_components(self, key: str) -> pd.DataFrame | None:
        content = self._use(self._block(key))
        try:
            return None if content is None else decode(content).to_pandas(use_threads=False)
        except (pa.ArrowException, OSError, ValueError):
            return None

    def save_components(self, key: str, table: pd.DataFrame) -> None:
        self.store.write({self._block(key): encode(to_arrow(table))})

    @staticmethod
    def _archive(kind: str, key: str) -> str:
        return f"{CACHE}/{kind}-{fingerprint(key)}.zip"

    def state_path(self, key: str) -> str:
        """Where a state is kept."""
        return self._archive("state", key)

    def _load(self, kind: str, key: str) -> dict[str, bytes] | None:
        try:
            with zipfile.ZipFile(io.BytesIO(self._use(self._archive(kind, key)) or b"")) as archive:
                return {name: archive.read(name) for name in archive.namelist()}
        except (zipfile.BadZipFile, ValueError, EOFError, RuntimeError):
            return None

    def _save(self, kind: str, key: str, files: Mapping[str, bytes]) -> None:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content)
        self.store.write({self._archive(kind, key): buffer.getvalue()})

    def load_state(self, key: str) -> State | None:
        files = self._load("state", key)
        return unpack(*files.values()) if files else None

    def save_state(self, key: str, state: State) -> None:
        self._save("state", key, dict(zip(("state.json", "arrays.safetensors"), pack(state), strict=True)))

    def has_tables(self, key: str) -> bool:
        """Whether a job's tables are there and sound, without decoding them."""
        return self._load("tables", key) is not None

    def load_tables(self, key: str) -> dict[str, pd.DataFrame] | None:
        """The tables of a finished job."""
        files = self._load("tables", key)
        if files is None:
            return None
        return {name.removesuffix(".parquet"): decode(content).to_pandas() for name, content in files.items()}

    def save_tables(self, key: str, tables: Mapping[str, pd.DataFrame]) -> None:
        """Keep the tables of a finished job, all or none."""
        self._save("tables", key, {f"{name}.parquet": encode(to_arrow(table)) for name, table in tables.items()})

    def _entries(self) -> list[StoredFile]:
        found = self.store.entries(COMPONENTS) + self.store.entries(CACHE)
        return [entry for entry in found if _OURS.fullmatch(entry.path)]

    def places(self) -> list[str]:
        """The file or folder of each entry."""
        return [_place(entry) for entry in self._entries()]

    def prune(self, age: timedelta, megabytes: float) -> int:
        """Remove what has not been used within ``age``, then the oldest beyond the size. Returns how many files."""
        oldest = time.time() - age.total_seconds()
        room = megabytes * 1e6
        removed = 0
        for entry in sorted(self._entries(), key=lambda entry: -entry.modified):
            room -= entry.size
            if room < 0 or entry.modified < oldest:
                self.store.remove(_place(entry))
                removed += 1
        return removed


class ReadOnlyCache(LakeCache):
    """For refreshes: each would otherwise leave a block of components that the next one cannot use."""

    def save_components(self, key: str, table: pd.DataFrame) -> None:
        """Keep nothing."""
