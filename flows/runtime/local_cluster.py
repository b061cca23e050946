"""How a Dask cluster that a run starts for itself is set up."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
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


@contextmanager
def local_cluster(workers: int, scratch: str, processes: bool = True) -> Iterator[str]:
    """Run a scheduler and single-threaded workers on loopback. They speak TLS, and only to holders of a new key.

    Gives their address and, after a space, the key's file in the private folder ``scratch``.
    """
    import dask
    from distributed import LocalCluster, Security

    security = Security.temporary()
    keys = Path(scratch, "keys.pem")
    keys.write_text(f"{security.tls_client_key}{security.tls_client_cert}")
    with (
        dask.config.set(DASK_SETTINGS | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,  # With a limit, workers would spill pickles to disk.
            host=LOOPBACK,
            security=security,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            worker_dashboard_address=f"{LOOPBACK}:0",
            processes=processes,
        ) as local,
    ):
        yield f"{local.scheduler_address} {keys}"


@contextmanager
def threaded_cluster(workers: int) -> Iterator[str]:
    """A cluster whose workers are threads of this process.

    A worker process needs 500 MB and 7 s for its own copy of the libraries. Threads share them, but also Python's lock.
    """
    from tasks.worker import prepare_threads

    prepare_threads()
    with tempfile.TemporaryDirectory(prefix="windlake-") as scratch, local_cluster(workers, scratch, False) as place:
        yield place
