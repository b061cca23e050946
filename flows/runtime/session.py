"""The Prefect server and the Dask cluster of one run: used if they are there, started if they are needed."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from flows.console import progress_bar, say, warn
from flows.runtime.access import Api, is_loopback, new_login, running_api
from flows.runtime.local_cluster import threaded_cluster
from flows.runtime.service import Service
from tasks.step import recorded
from wind.core.errors import ClusterError
from wind.core.work import Cache, Work

if TYPE_CHECKING:
    from tasks.cluster import Cluster
    from wind.config import Compute

MAX_DEFAULT_WORKERS = 8
current_cluster: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


def scheduler_address(compute: "Compute") -> str | None:
    """The Dask scheduler that the user runs, if any."""
    return compute.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS")


def local_workers(compute: "Compute") -> int:
    """How many workers a local cluster gets."""
    from dask.system import CPU_COUNT

    return compute.workers or min(CPU_COUNT, MAX_DEFAULT_WORKERS)


@contextmanager
def runtime(
    compute: "Compute | None" = None,
    *,
    cluster: bool = True,
    server: bool | None = None,
    threads: bool = False,
    patience: float = 300.0,
) -> Iterator[None]:
    """Run the block on a Dask cluster if ``cluster``, and record it in a Prefect server if one is up.

    With ``server``, which by default goes with ``cluster``, one is started if none is up. With neither, and no server
    up, nothing is started or loaded: flows and tasks are then plain calls. Work waits ``patience`` seconds for a
    worker. With ``threads``, the workers of a cluster that is started are threads of this process.
    """
    from wind.config import Compute

    compute = compute or Compute()
    needs_cluster = cluster and current_cluster.get() is None
    users_scheduler = scheduler_address(compute)
    starts_cluster = needs_cluster and not users_scheduler
    if starts_cluster and compute.device == "cuda":
        raise ClusterError(
            'device = "cuda" needs Dask workers that declare a GPU; set compute.scheduler to their scheduler, '
            'or set device = "auto".'
        )
    api = None if recorded.get() else running_api()
    wants_server = cluster if server is None else server
    starts_server = wants_server and api is None and not recorded.get()

    with ExitStack() as stack:
        stack.enter_context(interruptible())
        # Both are launched before either is waited for, so that they start side by side.
        if starts_cluster and not threads:
            cluster_process = stack.enter_context(Service("Dask cluster", "cluster", local_workers(compute)))
        if starts_server:
            login = new_login()
            server_process = stack.enter_context(Service("Prefect server", "server", login=login))
        starting = {"Prefect server": starts_server, "Dask cluster": starts_cluster}
        if any(starting.values()):
            say(f"Starting a {' and a '.join(name for name, starts in starting.items() if starts)}")

        if needs_cluster:
            if users_scheduler:
                address = users_scheduler
            elif threads:
                address = stack.enter_context(threaded_cluster(local_workers(compute)))
            else:
                address = cluster_process.ready()
            connection = stack.enter_context(_using_cluster(address, compute, patience))
        if starts_server:
            api = Api(server_process.ready(), login)
        if api:
            stack.enter_context(using_api(api))

        if needs_cluster and recorded.get():
            if users_scheduler:
                _check_reach(connection)
            elif _api_url().startswith("http://"):
                stack.enter_context(_one_certificate())
        yield


@contextmanager
def _using_cluster(address_and_keys: str, compute: "Compute", patience: float) -> Iterator["Cluster"]:
    """Make a cluster the current one. A local cluster's address is followed by a space and the file of its keys."""
    from tasks.cluster import connect

    address, _, keys = address_and_keys.partition(" ")
    with connect(address, compute.device, patience, keys or None) as connection:
        if not connection.workers() and compute.device != "cuda":
            say(f"Waiting for a worker to join {connection.address}")
        for name in connection.survey():
            warn(
                f"The Dask worker {name} declares a GPU, but torch finds none there, so it trains on its CPU; "
                "install a CUDA build of torch for it, or start it without the GPU resource."
            )
        token = current_cluster.set(connection)
        try:
            yield connection
        finally:
            current_cluster.reset(token)


def _api_url() -> str:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url or ""


def _check(api: Api) -> None:
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPError as error:
        status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
        if status == httpx.codes.UNAUTHORIZED:
            raise ClusterError(
                f"The Prefect server at {api.url} {'refuses the' if api.login else 'wants a'} password; "
                "set PREFECT_API_AUTH_STRING to its USER:PASSWORD."
            ) from None
        if status == httpx.codes.FORBIDDEN:
            raise ClusterError(
                f"The Prefect server at {api.url} refuses this client; "
                "if wind serve runs it, list that host name in its [serve] hostnames."
            ) from None
        raise ClusterError(f"No Prefect server answers at {api.url}; start it, or unset PREFECT_API_URL.") from None


@contextmanager
def using_api(api: Api) -> Iterator[None]:
    """Record the block's flows and tasks in a Prefect server."""
    import httpx
    from prefect.context import FlowRunContext
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        if FlowRunContext.get() is None:
            stack.enter_context(temporary_settings({PREFECT_API_URL: api.url, PREFECT_API_AUTH_STRING: api.login}))
            _check(api)
            stack.callback(APILogWorker.drain_all, timeout=5)
            stack.callback(EventsWorker.drain_all, timeout=5)
        stack.enter_context(threadpool_limits(1))
        stack.callback(recorded.reset, recorded.set(True))
        try:
            yield
        except httpx.TransportError:
            raise ClusterError(
                f"The Prefect server at {api.url} went away; run again to resume from finished work."
            ) from None


@contextmanager
def _one_certificate() -> Iterator[None]:
    """For each task, Prefect loads every root certificate twice, even for plain HTTP. That takes 70 ms."""
    import certifi
    from prefect.settings import PREFECT_API_SSL_CERT_FILE, temporary_settings

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "root.pem")
        file.write_text("".join(certifi.contents().partition("-----END CERTIFICATE-----")[:2]))
        with temporary_settings({PREFECT_API_SSL_CERT_FILE: str(file)}):
            yield


def _check_reach(cluster: "Cluster") -> None:
    private = is_loopback(urlsplit(_api_url()).hostname or "")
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

        self._run = run
        self._in_ui = SearchProgress()
        self._advance: dict[str, Callable[[int], None]] = {}
        self._open_bars: dict[str, ExitStack] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        if label not in self._open_bars:
            bar = self._open_bars[label] = ExitStack()
            self._advance[label] = bar.enter_context(progress_bar(f"  {self._run}: {label}", total))
        self._advance[label](done)
        if done >= total:
            self._open_bars.pop(label).close()
        self._in_ui(label, done, total)


def flow_work(cache: Cache, title: str | None = None) -> Work:
    """The ``Work`` for the current run: on its cluster if it has one, otherwise in this process.

    Given a ``title``, its searches show their progress under it.
    """
    cluster = current_cluster.get()
    progress = _Searches(title) if title else Work().progress
    if cluster is None:
        return Work(cache=cache, device="cpu", progress=progress)
    from tasks.mapper import DaskMapper

    if not cluster.has_gpu:
        return Work(DaskMapper(cluster), cache, "cpu", progress)
    return Work(DaskMapper(cluster), cache, cluster.device, progress, cluster.working_gpus)
