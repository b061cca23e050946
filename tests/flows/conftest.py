"""One `wind serve` and one separately started Dask cluster, shared by every test in the `servers` group."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import psutil
import pytest

from flows.runtime.access import Api

ROOT = Path(__file__).resolve().parents[2]


def wait_until(condition, seconds=300, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)
    return value


@pytest.fixture(scope="session")
def until():
    return wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


class Served:
    """`wind serve` of a config that demands a login, with a Prefect home of its own and nothing due until New Year."""

    def __init__(self, folder, site="", **env):
        self.folder, self.home, self.port = folder, folder / "prefect", free_port()
        crons = "".join(f'{key} = "0 0 1 1 *"\n' for key in ("nightly", "refresh", "backtest"))
        (folder / "wind.toml").write_text(
            f'[serve]\nlogin = true\nport = {self.port}\nhostnames = ["proxy.example"]\n{crons}[sites.served]\n{site}'
        )
        self.run = Started(["flows.cli", "serve"], folder, {"PREFECT_HOME": str(self.home), **env})

    def __enter__(self):
        self.run.wait_for(lambda: "Serving" in self.run.log.read_text())
        self.api = Api(f"http://127.0.0.1:{self.port}/api", (self.home / "windlake-login").read_text().strip())
        self.env = {"PREFECT_API_URL": self.api.url, "PREFECT_API_AUTH_STRING": self.api.login}
        return self

    def __exit__(self, *_):
        self.run.kill()


@pytest.fixture(scope="session")
def serve():
    return Served


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("served")) as running:
        yield running


@pytest.fixture
def webhook():
    """A webhook of our own: its `url`, and the `texts` that it was sent."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.texts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.texts, server.url = [], f"http://127.0.0.1:{server.server_port}/"
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def api(served):
    """A client of the shared server, which flows in this process use too."""
    from prefect.client.orchestration import get_client

    from flows.runtime.session import using_api

    with using_api(served.api), get_client(sync_client=True) as client:
        yield client


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of `dask scheduler`, with a `dask worker` called cpu and one called gpu that declares a GPU."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    env = {**os.environ, "PYTHONPATH": str(ROOT), "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    # It drops a worker's idle copy of shared data every two seconds, which would make counts depend on timing.
    env["DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__START"] = "False"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(folder / "scheduler.json")]
    worker = ["worker", *local, "--nthreads", "1", "--memory-limit", "0", "--local-directory", str(folder)]
    commands = [["scheduler", *local, "--port", "0"], [*worker, "--name", "cpu"]]
    commands.append([*worker, "--name", "gpu", "--resources", "GPU=1"])
    with (folder / "log").open("w") as log:
        processes = [
            psutil.Popen([sys.executable, "-m", "dask", *command], env=env, cwd=folder, stdout=log, stderr=log)
            for command in commands
        ]
    try:
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False, timeout=300) as client:
            client.wait_for_workers(2, timeout=300)
        yield json.loads((folder / "scheduler.json").read_text())["address"]
    finally:
        for process in [*processes, *(child for parent in processes for child in parent.children(recursive=True))]:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(processes)


@pytest.fixture
def wind(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder, and returns what a shell would see."""
    from flows.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wind", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        code = ending.value.code or 0
        if isinstance(code, str):
            code, err = 1, f"{err}{code}\n"
        return subprocess.CompletedProcess(arguments, code, out, err)

    return run


class Started:
    """A command in a session of its own, as a shell would start it."""

    def __init__(self, arguments, folder, env):
        self.log = folder / f"{time.monotonic_ns()}.log"
        env = {**os.environ, "PYTHONPATH": str(ROOT), "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", **env}
        with self.log.open("w") as log:
            self.process = psutil.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                cwd=folder,
                env=env,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.family = [self.process]

    def wait_for(self, condition):
        wait_until(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.family = [self.process, *self.process.children(recursive=True)]

    def listeners(self):
        sockets = [each for process in self.alive() for each in process.net_connections()]
        return [each.laddr.ip for each in sockets if each.status == "LISTEN"]

    def alive(self):
        found = []
        for process in self.family:
            with suppress(psutil.Error):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def kill(self):
        for process in self.alive():
            with suppress(psutil.Error):
                process.kill()


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ARGUMENTS` in tmp_path, and ends it with the test."""
    started = []

    def run(*arguments, **env):
        started.append(Started(arguments, tmp_path, env))
        return started[-1]

    yield run
    for each in started:
        each.kill()
