"""Settings that must be in place before Prefect, Dask or a numerical library is imported."""

import gc
import os

ONE_THREAD = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")

GC_ALLOCATIONS = 20_000
"""Between collections. At Python's 700, they take a fifth of the time that imports do."""

DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # Without this, a process that finds no API URL silently starts a server of its own.
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "false",
    "DASK_LOGGING__DISTRIBUTED": "error",
    # Shared data travels inside the graph on purpose: the scheduler can then replace a lost copy.
    "DASK_DISTRIBUTED__ADMIN__LARGE_GRAPH_WARNING_THRESHOLD": "100GB",
}


def prepare() -> None:
    """Switch telemetry off, and give numerical libraries one thread so that every process rounds alike."""
    gc.set_threshold(GC_ALLOCATIONS)
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)
    # Requests to our own server must not leave the machine by way of a company's proxy.
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if bypassed != "*" and "127.0.0.1" not in bypassed.split(","):
        os.environ["no_proxy"] = f"{bypassed},127.0.0.1".lstrip(",")
