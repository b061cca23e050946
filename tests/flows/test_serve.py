import asyncio
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
import yaml
from prefect.client.orchestration import get_client
from prefect.states import Pending, Running

from flows.deployments import FLOWS, deployments
from flows.runtime.service import Service
from flows.runtime.session import using_api
from wind.config import Config, load_config

pytestmark = pytest.mark.xdist_group("servers")
SHIPPED = Path(__file__).resolve().parents[2] / "deployments"
NEW_YEAR = "0 0 1 1 *"


@pytest.fixture
def config(tmp_path, turbine):
    """A site whose measurements run up to now."""
    recent = turbine.iloc[:300]
    recent.assign(time=recent["time"] + (pd.Timestamp(datetime.now(UTC)).floor("10min") - recent["time"].max())).to_csv(
        tmp_path / "hill.csv", index=False
    )
    crons = "".join(f'{key} = "{NEW_YEAR}"\n' for key in FLOWS)
    path = tmp_path / "wind.toml"
    path.write_text(
        f'[sites.hill]\nsources = ["hill.csv"]\nmodel = "linear"\n[serve]\ntimezone = "Europe/Paris"\n{crons}'
    )
    return path


def test_serve_frees_the_slot_that_a_reboot_left_held_and_runs_do_not_overlap(api, served, config, start, until, wind):
    lake = config.parent / "data_lake"
    ids = dict(zip(FLOWS, [each.apply() for each in deployments(load_config(config), str(lake))], strict=True))
    stranded, overlapping = (api.create_flow_run_from_deployment(ids["refresh"]) for _ in range(2))
    for state in (Pending(), Running()):
        api.set_flow_run_state(stranded.id, state)
    assert api.set_flow_run_state(overlapping.id, Pending()).state.is_cancelled()

    second = start("flows.cli", "serve", **served.env, PREFECT_RUNNER_POLL_FREQUENCY="1")
    second.wait_for(lambda: "Serving" in second.log.read_text())
    assert api.read_flow_run(stranded.id).state.is_crashed()
    for deployment in map(api.read_deployment, ids.values()):
        [schedule] = deployment.schedules
        assert (schedule.schedule.cron, schedule.schedule.timezone, deployment.paused) == (
            NEW_YEAR,
            "Europe/Paris",
            False,
        )
    assert "Another wind serve" in wind("serve").stderr

    run = api.create_flow_run_from_deployment(ids["refresh"])
    second.wait_for(lambda: api.read_flow_run(run.id).state.is_final())
    assert api.read_flow_run(run.id).state.is_completed(), second.log.read_text()
    assert len(pd.read_parquet(lake / "forecasts")) == 24
    ended = api.read_flow_run(run.id)
    assert (ended.name, ended.state_name) == (f"Refresh {ended.expected_start_time:%Y-%m-%d %H:%M} UTC", "Alerts")
    assert ended.tags == ["hill"]
    assert "fallback" in ended.state.message

    second.process.terminate()
    until(lambda: not second.alive(), 60)
    assert all(api.read_deployment(each).paused for each in ids.values())


@pytest.mark.parametrize("login", [None, "", "nopassword", "user:"])
def test_listening_beyond_loopback_needs_a_password(config, wind, monkeypatch, login):
    from prefect.settings import PREFECT_SERVER_API_AUTH_STRING, temporary_settings

    monkeypatch.setattr(Service, "__init__", None)  # Even if the check fails, nothing can start to listen.
    with temporary_settings({} if login is None else {PREFECT_SERVER_API_AUTH_STRING: login}):
        result = wind("serve", "--host", "0.0.0.0")
    assert result.returncode == 1
    assert "PREFECT_SERVER_API_AUTH_STRING" in result.stderr


def test_a_bad_cron_is_refused_before_anything_starts(config, wind, monkeypatch):
    monkeypatch.setattr(Service, "__init__", None)
    config.write_text(config.read_text().replace(NEW_YEAR, "61 * * * *", 1))
    assert "nightly = '61 * * * *' is no valid cron" in wind("serve").stderr


def test_the_work_pool_file_deploys_and_a_worker_runs_it(api, config, tmp_path, monkeypatch):
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.testing.cli import invoke_and_assert
    from prefect.workers.process import ProcessWorker

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    monkeypatch.chdir(elsewhere)
    monkeypatch.setenv("WIND_CONFIG", str(config))
    monkeypatch.setenv("WIND_LAKE", str(tmp_path / "lake"))
    template = ProcessWorker.get_default_base_job_template()
    api.create_work_pool(WorkPoolCreate(name="wind", type="process", base_job_template=template))
    invoke_and_assert(["--no-prompt", "deploy", "--all", "--prefect-file", str(SHIPPED / "prefect.yaml")])
    pooled = {each.name: each for each in api.read_deployments() if each.work_pool_name == "wind"}
    assert {name: each.global_concurrency_limit.limit for name, each in pooled.items()} == dict.fromkeys(FLOWS, 1)
    for each in pooled.values():
        api.pause_deployment(each.id)
    run = api.create_flow_run_from_deployment(pooled["refresh"].id)
    asyncio.run(ProcessWorker(work_pool_name="wind").start(run_once=True))
    assert api.read_flow_run(run.id).state.is_completed()
    assert len(pd.read_parquet(tmp_path / "lake" / "forecasts")) == 24


def test_the_work_pool_file_has_the_default_schedules():
    listed = yaml.safe_load((SHIPPED / "prefect.yaml").read_text())["deployments"]
    defaults = Config().serve
    assert {each["name"]: each["schedules"][0]["cron"] for each in listed} == {
        key: getattr(defaults, key) for key in FLOWS
    }


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.toml")), ids=lambda path: path.name)
def test_the_example_configs_are_valid(path):
    config = load_config(path)
    config.check()
    assert len(deployments(config, "lake")) == len(FLOWS)


@pytest.fixture
def postgres():
    """The URL of a PostgreSQL database of our own."""
    if not (shutil.which("initdb") and shutil.which("pg_ctl")):
        pytest.skip("PostgreSQL's initdb and pg_ctl are not on the PATH; .ci/run installs them")
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
    with tempfile.TemporaryDirectory() as folder, socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port, password = reserved.getsockname()[1], secrets.token_hex()
        reserved.close()
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)

        def run(*command, **more):
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL, **more)

        run(
            "initdb",
            "-D",
            "data",
            "-U",
            "postgres",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--no-sync",
        )
        # As the manual has it: an ordinary user, who owns the database.
        setup = f"CREATE USER wind PASSWORD '{password}'\nCREATE DATABASE prefect OWNER wind\n"
        run("postgres", "--single", "-D", "data", "postgres", input=setup.encode())
        run("pg_ctl", "-D", "data", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        try:
            yield f"postgresql+asyncpg://wind:{password}@127.0.0.1:{port}/prefect"
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


@pytest.mark.servers
def test_a_served_night_on_postgresql(postgres, serve, tmp_path, turbine, until):
    turbine[:2500].to_csv(tmp_path / "served.csv", index=False)
    site = "sources = 'served.csv'\ncapacity_kw = 2050\nhorizon = '1h'\nmodel = 'linear'\n[compute]\nworkers = 1\n"
    env = {"PREFECT_SERVER_DATABASE_CONNECTION_URL": postgres, "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with serve(tmp_path, site, **env) as served, using_api(served.api), get_client(sync_client=True) as api:
        [nightly] = [each for each in api.read_deployments() if each.name.startswith("nightly")]
        run = api.create_flow_run_from_deployment(nightly.id, parameters={"as_of": "2014-01-14T02:07Z"})
        served.run.wait_for(lambda: api.read_flow_run(run.id).state.is_final())
        assert api.read_flow_run(run.id).state_name == "Completed", served.run.log.read_text()
        until(lambda: "Publish: served" in [task.name for task in api.read_task_runs()])
        assert any(artifact.key.startswith("fleet-health") for artifact in api.read_artifacts())
    published = pd.read_parquet(tmp_path / "data_lake" / "forecasts")
    assert (len(published), published["fallback"].any()) == (6, False)
    assert not (served.home / "prefect.db").exists()
