"""One Prefect server and one separately started Dask cluster, shared by every test in the `servers` group."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from flows.runtime.service import Service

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


@pytest.fixture(scope="session")
def api_url():
    with Service("Prefect server", "server", "127.0.0.1") as server:
        yield server.ready()


@pytest.fixture
def api(api_url):
    """A client of the shared server, which flows in this process use too."""
    from prefect.client.orchestration import get_client

    from flows.runtime.session import using_api

    with using_api(api_url), get_client(sync_client=True) as client:
        yield client


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of `dask scheduler`, with a `dask worker` called cpu and one called gpu that declares a GPU."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    env = {**os.environ, "PYTHONPATH": str(ROOT), "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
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
