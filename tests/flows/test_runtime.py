import os
import signal
import socket
import sqlite3
import ssl
import threading
import time
from contextlib import closing
from pathlib import Path

import httpx
import psutil
import pytest
from distributed import Client, LocalCluster, Security
from prefect.settings import PREFECT_API_SSL_CERT_FILE

from flows.runtime import runtime, side_by_side
from flows.runtime.access import is_loopback
from flows.runtime.service import Service
from flows.runtime.session import _one_certificate
from wind.config import Compute
from wind.core.errors import ClusterError

pytestmark = pytest.mark.xdist_group("servers")


@pytest.fixture
def silent_port():
    """A port of ours on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_two_first_runs_at_once_stay_on_loopback_admit_no_stranger_and_leave_nothing_behind(
    start, until, tmp_path, monkeypatch
):
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    scratch.mkdir()
    env = {"PREFECT_HOME": str(home), "TMPDIR": str(scratch)}
    runs = {
        "interrupted": start("tests.flows.busy_run", "interrupted", **env, PREFECT_SERVER_API_AUTH_STRING="me:mine"),
        "killed": start("tests.flows.busy_run", "killed", **env),
    }
    for name, run in runs.items():
        run.wait_for((tmp_path / name).exists)
        assert len(run.family) >= 4
        assert set(run.listeners()) == {"127.0.0.1"}
    api, scheduler = (tmp_path / "killed.addresses").read_text().split()
    assert httpx.post(f"{api}/flow_runs/count").status_code == 401
    for address, security in ((scheduler.replace("tls:", "tcp:"), None), (scheduler, Security.temporary())):
        with pytest.raises((OSError, TimeoutError, RuntimeError)):
            Client(address, security=security, timeout=1, set_as_default=False)
    assert [keys.parent.stat().st_mode & 0o077 for keys in scratch.glob("windlake-*/keys.pem")] == [0, 0]
    os.killpg(runs["interrupted"].process.pid, signal.SIGINT)
    runs["killed"].process.kill()
    until(lambda: not any(run.alive() for run in runs.values()), 60)
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        states = database.execute("select state_type from flow_run where name like '% interrupted'").fetchall()
    assert states == [("CRASHED",)] * 3
    assert not list(scratch.glob("windlake-*"))

    # The server of a later run forgets runs that have grown old, though it has none of Prefect's scheduled services.
    monkeypatch.setenv("PREFECT_HOME", str(home))
    with closing(sqlite3.connect(home / "prefect.db", isolation_level=None, timeout=60)) as database:
        database.execute("update flow_run set end_time = datetime('now', '-31 days') where name like '% interrupted'")
        with Service("Prefect server", "server") as server:
            server.ready()
            until(
                lambda: not database.execute("select 1 from flow_run where name = 'outer interrupted'").fetchall(), 60
            )
        assert database.execute("select 1 from flow_run where name = 'outer killed'").fetchall()


def test_sigterm_ends_the_run_on_a_configured_server(start, until, tmp_path, api, served):
    run = start("tests.flows.busy_run", "terminated", **served.env)
    run.wait_for((tmp_path / "terminated").exists)
    assert "Starting a Dask cluster" in run.log.read_text()
    run.process.terminate()
    assert run.process.wait(60) == 128 + signal.SIGTERM
    until(lambda: not run.alive(), 10)
    assert [each.state_name for each in api.read_flow_runs() if each.name.endswith("terminated")] == ["Crashed"] * 3
    assert "Traceback" not in run.log.read_text()


def test_a_configured_server_that_is_down_is_named(silent_port):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    url = f"http://127.0.0.1:{silent_port}/api"
    with temporary_settings({PREFECT_API_URL: url}), pytest.raises(ClusterError, match=url), runtime(cluster=False):
        pass


def test_a_scheduler_that_is_down_is_named(api, silent_port, monkeypatch):
    monkeypatch.setattr("tasks.cluster.CONNECT_SECONDS", 0.3)
    address = f"tcp://127.0.0.1:{silent_port}"
    with pytest.raises(ClusterError, match=address), runtime(Compute(scheduler=address)):
        pass


@pytest.mark.parametrize(
    ("device", "message"), [("cuda", "no worker at .* declares a GPU"), ("auto", "has had no worker")]
)
def test_a_cluster_without_the_workers_that_are_needed_fails(api, device, message):
    patience = 0 if device == "auto" else 3600
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local) as empty, pytest.raises(ClusterError, match=message):
        runtime(Compute(scheduler=empty.scheduler_address, device=device), patience=patience).__enter__()


def test_cuda_without_a_scheduler_fails_before_anything_starts(monkeypatch):
    monkeypatch.setattr(Service, "__init__", None)
    with pytest.raises(ClusterError, match="cuda"), runtime(Compute(device="cuda")):
        pass


def test_a_port_in_use_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Service("Prefect server", "server", "127.0.0.1", port) as server, pytest.raises(ClusterError) as error:
            server.ready()
    assert f"port {port}" in str(error.value)


def test_subflows_are_bounded_and_one_failure_stops_no_other():
    running, peaks, lock = set(), [], threading.Lock()

    def call(number):
        with lock:
            running.add(number)
            peaks.append(len(running))
        time.sleep(0.02)
        running.discard(number)
        return 6 // number

    results = side_by_side("Test", {str(number): lambda number=number: call(number) for number in range(7)}, 2)
    assert isinstance(results.pop("0"), ZeroDivisionError)
    assert results == {"1": 6, "2": 3, "3": 2, "4": 1, "5": 1, "6": 1}
    assert max(peaks) == 2


def test_loopback_is_told_from_other_hosts():
    assert all(map(is_loopback, ["127.0.0.1", "::1", "localhost"]))
    assert not any(map(is_loopback, ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"]))


def test_the_certificate_is_closed_before_prefect_opens_it_as_windows_demands():
    with _one_certificate():
        file = PREFECT_API_SSL_CERT_FILE.value()
        assert file not in {each.path for each in psutil.Process().open_files()}
        assert len(ssl.create_default_context(cafile=file).get_ca_certs()) == 1
    assert not Path(file).exists()
