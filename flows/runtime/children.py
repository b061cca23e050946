"""The helper processes that a ``Service`` starts: a Prefect server, a Dask cluster, or a runner of schedules."""

import asyncio
import gc
import os
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any

import psutil

from flows.runtime.local_cluster import LOOPBACK, local_cluster

LAST_EVENTS_SECONDS = 0.3
HISTORY = timedelta(days=30)
"""How long Prefect keeps a finished run, unless its own settings say otherwise."""


class Parent:
    """The two pipes to the process that started this one."""

    def __init__(self) -> None:
        self._lifeline = os.dup(0)
        self._reply = os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self.before_leaving: Callable[[], object] = lambda: None
        self.scratch: str | None = None
        threading.Thread(target=self._watch, daemon=True).start()

    def report(self, address: str) -> None:
        """Say that this process is up."""
        os.write(self._reply, f"{address}\n".encode())

    def _watch(self) -> None:
        os.read(self._lifeline, 1)
        try:
            self.before_leaving()
            # Python's resource tracker ignores the first signal; it tidies up and ends when the others have.
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    if "resource_tracker" in " ".join(process.cmdline()):
                        process.terminate()
                    else:
                        process.kill()
            if self.scratch:
                shutil.rmtree(self.scratch, ignore_errors=True)
        finally:
            os._exit(0)


def server(parent: Parent, host: str = "", port: str = "0", *hostnames: str) -> None:
    """A Prefect server. Given a host it has the UI and the scheduler; otherwise it only records one command's runs."""
    lasting = bool(host)
    host = host or LOOPBACK
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, int(port)), family=family)
    except OSError as error:
        sys.exit(f"cannot listen on {host} port {port} ({os.strerror(error.errno or 0)}); choose another with --port.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    settings = {
        "PREFECT_SERVER_UI_ENABLED": str(lasting),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1" if lasting else "10",  # 0 spins a core.
        # Leases kept in memory are forgotten in a reboot, and the slots that they hold are then never freed.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
    }
    os.environ.update(settings | dict(os.environ), PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false")
    gc.disable()  # Start-up makes millions of lasting objects, and sweeping them takes a third of its time.

    import uvicorn
    from filelock import FileLock
    from prefect import settings as prefect_settings
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface
    from prefect.server.services.db_vacuum import vacuum_old_flow_runs
    from prefect.settings import get_current_settings, temporary_settings

    from flows.runtime.guard import Guard

    stopped = threading.Event()

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with FileLock(get_current_settings().home / "windlake-migration.lock"):  # First starts would race.
                await provide_database_interface().create_db()
            await super().startup(sockets)
            if not lasting and "flow_runs" in get_current_settings().server.services.db_vacuum.enabled_vacuum_types:
                # Prefect schedules this only in a lasting server.
                self.vacuum = asyncio.create_task(vacuum_old_flow_runs(db=provide_database_interface()))
            reachable = {"0.0.0.0": LOOPBACK, "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
            gc.freeze()
            gc.enable()
            parent.before_leaving = self.stop
            parent.report(f"http://{reachable}:{listener.getsockname()[1]}/api")

        def stop(self) -> None:
            time.sleep(LAST_EVENTS_SECONDS)
            self.should_exit = True
            stopped.wait(5)

    defaults: dict[Any, Any] = {
        prefect_settings.PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: {"events", "flow_runs"},
        prefect_settings.PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD: HISTORY,
        prefect_settings.PREFECT_SERVER_CORS_ALLOWED_ORIGINS: "",
    }
    try:
        with temporary_settings(set_defaults=defaults):
            app = Guard(create_app(ephemeral=not lasting, final=True), host, hostnames)
            Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=1)).run([listener])
    finally:
        stopped.set()


def cluster(parent: Parent, workers: str) -> None:
    """A Dask cluster of worker processes."""
    parent.scratch = tempfile.mkdtemp(prefix="windlake-")
    with local_cluster(int(workers), parent.scratch) as place:
        parent.report(place)
        threading.Event().wait()


def runner(parent: Parent, config: str, lake: str) -> None:
    """Starts the runs of a config's deployments when they are due."""
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "ERROR"  # A failed run belongs in the service's log.
    from flows.serve import run_schedules

    run_schedules(config, lake, lambda: parent.report("running"))


if __name__ == "__main__":
    roles: dict[str, Callable[..., None]] = {"server": server, "cluster": cluster, "runner": runner}
    roles[sys.argv[1]](Parent(), *sys.argv[2:])
