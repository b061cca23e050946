"""Runs: what each was told and read, and the tables and the report that it made."""

import builtins
import os
import platform
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any
from uuid import uuid4

import pandas as pd
import psutil

from wind.core.errors import LakeError
from wind.core.state import fingerprint
from wind.lake.dataset import Dataset, to_arrow
from wind.lake.locks import lock
from wind.lake.store import Damaged, Store, to_json

RUNS = "runs"
REPORTS = "reports"
RESULTS = "results"
MAIN_TABLES = ("backtests", "metrics", "trials")
PACKAGES = (
    *("windlake", "numpy", "scipy", "pandas", "pyarrow", "numba", "torch", "scikit-learn", "xgboost", "xgboost-cpu"),
    *("lightgbm", "pywavelets", "emd-signal", "vmdpy", "prefect", "prefect-dask", "dask", "distributed"),
)
_RUN_ID = re.compile(r"\d{8}T\d{6}-.+-[0-9a-f]+")


@cache
def package_versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that results depend on."""
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _plain(text: str) -> str:
    """``text`` as a file name that no other text shares."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("_-")[:80]
    return text if safe == text and text else f"{safe or 'part'}-{fingerprint(text)[:8]}"


def _kind(run_id: str) -> str:
    return run_id.partition("-")[2].rpartition("-")[0]


def _start_order(run_id: str) -> tuple[str, str]:
    """The second in which a run started, and its id's suffix, which begins with the microsecond."""
    return run_id.partition("-")[0], run_id.rpartition("-")[2]


def _was_killed(record: Mapping[str, Any]) -> bool:
    """Whether a run of this machine never ended, though its process is gone."""
    if record["status"] != "running" or record["host"] != platform.node():
        return False
    return not psutil.pid_exists(record["process"])


class Runs:
    """The records under ``runs/``. A run's id sorts by its start."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def start(
        self,
        kind: str,
        *,
        config: Any = None,
        seed: int | Mapping[str, int] | None = None,
        inputs: Mapping[str, str] | None = None,
        **more: Any,
    ) -> str:
        """Record a new run and return its id. ``inputs`` holds each site's fingerprint."""
        now = datetime.now(UTC)
        run_id = f"{now:%Y%m%dT%H%M%S}-{_plain(kind)}-{now.microsecond:05x}{uuid4().hex[:3]}"
        record = {"id": run_id, "kind": kind, "status": "running", "started": now, "finished": None}
        record |= {"host": platform.node(), "process": os.getpid()}
        self._save({**record, "config": config, "seed": seed, "inputs": inputs, "versions": package_versions(), **more})
        return run_id

    def _save(self, record: Mapping[str, Any]) -> None:
        self.store.write({f"{RUNS}/{record['id']}.json": to_json(record)})

    def _read(self, run_id: str) -> dict[str, Any] | None:
        record = self.store.read_json(f"{RUNS}/{run_id}.json")
        if record and _was_killed(record):
            return {**record, "status": "killed"}
        return record

    def update(self, run_id: str, **more: Any) -> None:
        """Add to a run's record."""
        with lock(self.store, RUNS):
            self._save({**self.get(run_id), **more})

    def finish(self, run_id: str, status: str = "completed", **more: Any) -> None:
        """Record how a run ended."""
        self.update(run_id, status=status, finished=datetime.now(UTC), **more)

    @contextmanager
    def watching(self, run_id: str) -> Iterator[None]:
        """Record the run as failed, with the error, if one leaves the block."""
        try:
            yield
        except BaseException as error:
            with suppress(LakeError):
                self.finish(run_id, "failed", error=str(error) or type(error).__name__)
            raise

    def ids(self) -> builtins.list[str]:
        """Every run's id, newest first."""
        names = (name.removesuffix(".json") for name in self.store.names(RUNS))
        return sorted(filter(_RUN_ID.fullmatch, names), key=_start_order, reverse=True)

    def get(self, run_id: str) -> dict[str, Any]:
        """The record of the run with this id, or with the only id that starts so."""
        if _RUN_ID.fullmatch(run_id) and (record := self._read(run_id)):
            return record
        matches = [known for known in self.ids() if known.startswith(run_id)]
        if len(matches) == 1 and (record := self._read(matches[0])):
            return record
        problem = f"{len(matches)} runs start with" if matches else "There is no run"
        raise LakeError(f"{problem} '{run_id}' in the lake {self.store.url}; wind runs lists the ids.")

    def list(self, kind: str | None = None) -> builtins.list[dict[str, Any]]:
        """The records, newest first, but for damaged ones."""
        records = []
        for run_id in self.ids():
            with suppress(Damaged):
                records.append(self._read(run_id))
        return [record for record in records if record and kind in (None, record["kind"])]

    def last(self, kind: str) -> dict[str, Any] | None:
        """The newest record of a kind."""
        return next((self._read(run_id) for run_id in self.ids() if _kind(run_id) == kind), None)

    def _dataset(self, name: str) -> Dataset:
        return Dataset(self.store, name if name in MAIN_TABLES else f"{RESULTS}/{_plain(name)}", "run")

    def write_table(self, run_id: str, name: str, frame: pd.DataFrame, part: str = "all") -> None:
        """Store one part of a run's table, replacing a part of the same name."""
        if len(frame.columns):
            dataset = self._dataset(name)
            with dataset.locked():
                self.store.write(dataset.prepare({dataset.path(run_id, _plain(part)): to_arrow(frame)}))

    def read_table(self, run_id: str, name: str, part: str | None = None) -> pd.DataFrame:
        """One part of a run's table, or all parts; empty if there are none."""
        dataset = self._dataset(name)
        parts = dataset.names(run_id) if part is None else [_plain(part)]
        return dataset.read_files(dataset.path(run_id, each) for each in parts)

    def _table_names(self) -> builtins.list[str]:
        return [*MAIN_TABLES, *self.store.names(RESULTS)]

    def tables(self, run_id: str) -> builtins.list[str]:
        """The names of a run's tables."""
        return [name for name in self._table_names() if self._dataset(name).names(run_id)]

    def write_report(self, run_id: str, html: str) -> str:
        """Store a run's report and return where it is."""
        self.store.write({f"{REPORTS}/{run_id}.html": html.encode()})
        return f"{self.store.url}/{REPORTS}/{run_id}.html"

    def report_path(self, run_id: str) -> str | None:
        """Where a run's report is, if it has one."""
        return f"{self.store.url}/{REPORTS}/{run_id}.html" if f"{run_id}.html" in self.store.names(REPORTS) else None

    def prune(self, keep: int) -> int:
        """Remove all but the newest ``keep`` runs of each kind, with their tables and reports. Returns how many."""
        seen: Counter[str] = Counter()
        datasets = [self._dataset(name) for name in self._table_names()]
        removed = 0
        for run_id in self.ids():
            kind = _kind(run_id)
            seen[kind] += 1
            if seen[kind] > keep:
                for dataset in datasets:
                    self.store.remove(dataset.partition(run_id))
                self.store.remove(f"{REPORTS}/{run_id}.html")
                self.store.remove(f"{RUNS}/{run_id}.json")
                removed += 1
        return removed
