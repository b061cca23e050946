"""How a Dask cluster that a run starts for itself is set up."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LOOPBACK = "127.0.0.1"
DASK_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.active-memory-manager.start": False,  # It would drop copies of shared data.
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.worker-ttl": None,  # A compiled kernel can be silent for long.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
CLUSTER: dict[str, Any] = {
    "threads_per_worker": 1,
    "memory_limit": 0,  # With a limit, workers would spill pickles to disk.
    "host": LOOPBACK,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
    "worker_dashboard_address": f"{LOOPBACK}:0",
}


@contextmanager
def threaded_cluster(workers: int) -> Iterator[str]:
    """The address of a cluster whose workers are threads of this process, and which no other process can join.

    A worker process needs 500 MB and 7 s for its own copy of the libraries. Threads share them, but also Python's lock.
    """
    import dask
    from distributed import LocalCluster

    with (
        tempfile.TemporaryDirectory(prefix="windlake-") as scratch,
        dask.config.set(DASK_SETTINGS | {"temporary-directory": scratch}),
        LocalCluster(n_workers=workers, processes=False, protocol="inproc://", **CLUSTER) as local,
    ):
        yield local.scheduler_address
