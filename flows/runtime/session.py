"""The Prefect server and the Dask cluster of one run: used if configured, otherwise started and stopped."""

import ipaddress
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from flows.console import progress_bar, say, warn
from flows.runtime.service import Service
from wind.core.errors import ClusterError
from wind.core.work import Cache, Work

if TYPE_CHECKING:
    from tasks.cluster import Cluster
    from wind.config import Compute

MAX_DEFAULT_WORKERS = 8
current_cluster: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)
_server_checked: ContextVar[bool] = ContextVar("server_checked", default=False)


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach ``host``."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def configured_api() -> str | None:
    """The Prefect API that the environment, a profile or an enclosing run names."""
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def runtime(compute: "Compute | None" = None, *, cluster: bool = True) -> Iterator[None]:
    """Provide a Prefect server and, if ``cluster``, a Dask cluster. What is there already is used as it is."""
    from wind.config import Compute

    compute = compute or Compute()
    connecting = cluster and current_cluster.get() is None
    address = compute.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS")
    if connecting and not address and compute.device == "cuda":
        raise ClusterError(
            'device = "cuda" needs Dask workers that declare a GPU; set compute.scheduler to their scheduler, '
            'or set device = "auto".'
        )
    with ExitStack() as stack:
        stack.enter_context(interruptible())
        local = server = None
        if connecting and not address:
            local = stack.enter_context(Service("Dask cluster", "cluster", compute.workers or _default_workers()))
        if not configured_api():
            server = stack.enter_context(Service("Prefect server", "server"))
        if started := [service.what for service in (server, local) if service]:
            say(f"Starting a {' and a '.join(started)}")
        if connecting:
            from tasks.cluster import connect

            connection = stack.enter_context(connect(local.ready() if local else str(address), compute.device))
            if not connection.workers() and compute.device != "cuda":
                say(f"Waiting for a worker to join {connection.address}")
            connection.survey()
            stack.callback(current_cluster.reset, current_cluster.set(connection))
        stack.enter_context(using_api(server.ready() if server else None))
        if connecting and not local:
            _check_reach(connection)
        elif local and str(configured_api()).startswith("http://"):
            stack.enter_context(_one_certificate())
        yield


def _default_workers() -> int:
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, MAX_DEFAULT_WORKERS)


@contextmanager
def using_api(url: str | None) -> Iterator[None]:
    """Point Prefect at a server that this process started or, without ``url``, check the configured one."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings
    from threadpoolctl import threadpool_limits

    if _server_checked.get():
        yield
        return
    with ExitStack() as stack:
        if url:
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
            stack.callback(APILogWorker.drain_all, timeout=5)
            stack.callback(EventsWorker.drain_all, timeout=5)
        else:
            with get_client(sync_client=True) as client:
                if client.api_healthcheck() is not None:
                    raise ClusterError(
                        f"No Prefect server answers at {configured_api()}; start it, or unset PREFECT_API_URL."
                    )
        stack.enter_context(threadpool_limits(1))
        stack.callback(_server_checked.reset, _server_checked.set(True))
        try:
            yield
        except httpx.TransportError:
            raise ClusterError(
                f"The Prefect server at {configured_api()} went away; run again to resume from finished work."
            ) from None


@contextmanager
def _one_certificate() -> Iterator[None]:
    """For each task, Prefect loads every root certificate twice, even for plain HTTP. That takes 70 ms."""
    import certifi
    from prefect.settings import PREFECT_API_SSL_CERT_FILE, temporary_settings

    with tempfile.NamedTemporaryFile("w", suffix=".pem") as file:
        file.write("".join(certifi.contents().partition("-----END CERTIFICATE-----")[:2]))
        file.flush()
        with temporary_settings({PREFECT_API_SSL_CERT_FILE: file.name}):
            yield


def _check_reach(cluster: "Cluster") -> None:
    private = is_loopback(urlsplit(configured_api() or "").hostname or "")
    if private and not all(is_loopback(worker["host"]) for worker in cluster.workers()):
        cluster.named_tasks = False
        warn(
            "The Dask workers may not reach this machine's Prefect server, so their tasks will not show in its UI; "
            "to see them, set PREFECT_API_URL to a server that they can reach."
        )


@contextmanager
def interruptible() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that runs are recorded as ended and helpers are stopped."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _Searches:
    """Shows each running search as a bar on the terminal and in the Prefect UI."""

    def __init__(self, run: str) -> None:
        from tasks.artifacts import SearchProgress

        self._run, self._in_ui = run, SearchProgress()
        self._bars: dict[str, tuple[ExitStack, Callable[[int], None]]] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        if label not in self._bars:
            stack = ExitStack()
            self._bars[label] = stack, stack.enter_context(progress_bar(f"  {self._run}: {label}", total))
        self._bars[label][1](done)
        if done >= total:
            self._bars.pop(label)[0].close()
        self._in_ui(label, done, total)


def flow_work(cache: Cache) -> Work:
    """The ``Work`` for the current flow run: on the run's cluster if it has one, otherwise in this process."""
    from prefect.context import FlowRunContext

    context, cluster = FlowRunContext.get(), current_cluster.get()
    progress = _Searches(context.flow_run.name) if context and context.flow_run else Work().progress
    if cluster is None:
        return Work(cache=cache, device="cpu", progress=progress)
    from tasks.mapper import DaskMapper

    return Work(DaskMapper(cluster), cache, cluster.device if cluster.has_gpu else "cpu", progress)
