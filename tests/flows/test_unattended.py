"""Runs that hang, die, or end with alerts, and what the webhook and the UI learn of them."""

import os
import socket
import sys
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import psutil
import pytest
from prefect.states import Crashed, Failed, Pending, Running

from flows import refresh as refreshing
from flows.deployments import jobs
from flows.refresh import refresh
from flows.unattended import TimedOut, fleet_name
from flows.watch import Watch
from tasks.refreshing import WorkerOrder, refresh_on_worker
from wind.config import Compute, load_config
from wind.core.errors import LakeError
from wind.lake import Lake
from wind.operations.plan import RunPlan
from wind.operations.site_run import SiteRun

pytestmark = pytest.mark.xdist_group("servers")
FRESH, STALE = "2014-01-14T02:00Z", "2014-02-01T00:00Z"


@pytest.fixture
def fleet(tmp_path, turbine, webhook):
    """Writes a config, and gives the arguments of a flow."""
    turbine[:2000].to_csv(tmp_path / "feed.csv", index=False)

    def write(*sites, more=""):
        site = "sources = 'feed.csv'\nhorizon = '20min'\nmodel = 'linear'\ncapacity_kw = 2050\n"
        tables = "".join(f"[sites.{name}]\n{site}" for name in sites)
        (tmp_path / "wind.toml").write_text(f"{tables}[alerts]\nwebhook = '{webhook.url}'\n{more}")
        return str(tmp_path / "wind.toml"), str(tmp_path / "data_lake")

    return write


def test_standing_alerts_show_in_the_runs_state_on_the_dashboard_and_in_one_table(api, fleet, wind, turbine, tmp_path):
    config, lake = fleet("crest")
    key = f"fleet-health-{fleet_name(load_config(config))}"

    def shown(now):
        state = refresh(config, lake, as_of=now, return_state=True)
        [table] = [artifact.data for artifact in api.read_artifacts() if artifact.key == key]
        red = [(run.name.split(",")[0], run.state_name) for run in api.read_flow_runs() if key in run.tags]
        return state.name, red, table

    assert "Warning" in wind("forecast", "--as-of", "2014-01-10").stderr
    assert wind("train", "--as-of", "2014-01-13").returncode == 0
    for now in (STALE, "2014-02-01T00:10Z"):
        state, [(name, colour)], table = shown(now)
        assert (state, name.partition(":")[0], colour) == ("Alerts", "crest", "NeedsAttention")
    assert "| crest | 2014-01-14 22:10 | 2014-02-01 00:10 |" in table
    assert "check the data feed" in table
    turbine[2000:4600].to_csv(tmp_path / "feed.csv", index=False)
    assert shown("2014-02-01T00:20Z")[:2] == ("Completed", [])


def test_a_stuck_run_is_stopped_and_the_webhook_hears(api, fleet, webhook, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(SiteRun, "run", lambda _: released.wait(60))
    monkeypatch.setattr("flows.runtime.subflows.GRACE_SECONDS", 0)
    state = refresh(*fleet("stuck", more="[serve]\nrefresh_timeout = '1s'"), return_state=True)
    released.set()
    assert state.name == "TimedOut"
    with pytest.raises(TimedOut, match="refresh_timeout"):
        state.result()
    [text] = webhook.texts
    assert "stopped after 1s" in text


def test_the_webhook_hears_of_a_lake_that_cannot_be_opened(api, fleet, webhook):
    config, _ = fleet("lost")
    with pytest.raises(LakeError):
        refresh(config, config)
    assert len(webhook.texts) == 1


def test_runs_that_cannot_speak_for_themselves_are_reported_once(api, fleet, webhook, tmp_path):
    path, lake = fleet("watched")
    config = load_config(path)
    [job] = [job for job in jobs(config) if job.kind == "refresh"]
    deployment = job.deployment(config, lake).apply()
    watch = Watch(api, config, Lake(lake), {deployment: job})

    def run_through(*states):
        run = api.create_flow_run_from_deployment(deployment)
        for state in states:
            api.set_flow_run_state(run.id, state)
        return run.id

    def told(minutes_later=0):
        webhook.texts.clear()
        for _ in range(2):
            watch.look(datetime.now(UTC) + timedelta(minutes=minutes_later))
        assert len(webhook.texts) <= 1
        return "".join(webhook.texts)

    hung = run_through(Pending(), Running())
    sleep = [sys.executable, "-c", "import time; time.sleep(60)"]
    its, other = (psutil.Popen(sleep, env={**os.environ, "PREFECT__FLOW_RUN_ID": str(id)}) for id in (hung, "other"))
    watch.processes = lambda: [its, other]
    try:
        assert told(29) == ""
        run_through(Pending())
        assert "was skipped" in told()
        assert "hung" in told(33)
        assert (api.read_flow_run(hung).state_name, its.wait(10), other.poll()) == ("TimedOut", -9, None)
    finally:
        other.kill()
    assert api.read_flow_run(run_through(Pending(), Running(), Crashed(message="Out of memory."))).state.is_crashed()
    assert "crashed. Out of memory." in told()
    (tmp_path / "wind.toml").write_text("[sites")
    run_through(Pending(), Running(), Failed())
    assert "not valid TOML" in told()
    api.delete_deployment(deployment)


def test_a_schedule_has_a_deployment_at_its_local_time_which_publishes_it_once(api, fleet, tmp_path):
    path, lake = fleet("dale", more="[schedules.next]\nsite = 'dale'\ntimezone = 'Europe/Paris'\nissue_at = '10:45'")
    Path(path).write_text(Path(path).read_text().replace("20min", "40h"))
    job = jobs(load_config(path))[-1]
    deployment = job.deployment(load_config(path), lake)
    [timing] = deployment.schedules
    assert (timing.schedule.cron, timing.schedule.timezone) == ("45 10 * * *", "Europe/Paris")
    for now in ("2014-01-13T09:45Z", "2014-01-13T09:50Z"):
        state = job.flow(**deployment.parameters, as_of=now, return_state=True)
        assert state.is_completed()
    assert api.read_flow_run(state.state_details.flow_run_id).name == "Schedule next 2014-01-13 09:50 UTC"
    [file] = (tmp_path / "schedules").rglob("*2014-01-14*.csv")
    assert len(pd.read_csv(file)) == 96 + 1


def test_the_server_forgets_old_runs(api):
    vacuum = api.request("GET", "/admin/settings").json()["server"]["services"]["db_vacuum"]
    assert "flow_runs" in vacuum["enabled"]
    assert pd.Timedelta(vacuum["retention_period"]) == pd.Timedelta(days=30)


def test_a_large_fleet_is_refreshed_on_the_cluster_or_else_without_it(api, fleet, scheduler, monkeypatch, capsys):
    monkeypatch.setattr(refreshing, "BATCH_SITES", 2)
    config, lake = fleet("a", "b", "c", more=f"[compute]\nscheduler = '{scheduler}'")
    with monkeypatch.context() as patch:
        patch.setattr(SiteRun, "run", None)  # Only in this process.
        refresh(config, lake, as_of=FRESH)
    assert "without the cluster" not in capsys.readouterr().err
    monkeypatch.setattr("tasks.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        fleet("a", "b", "c", more=f"[compute]\nscheduler = 'tcp://127.0.0.1:{silent.getsockname()[1]}'")
        refresh(config, lake, as_of="2014-01-14T02:10Z")
    assert "3 sites are refreshed without the cluster" in capsys.readouterr().err
    published = pd.read_parquet(f"{lake}/forecasts")
    assert published.groupby(["site", "issue_time"], observed=True).size().tolist() == [2] * 6


def test_a_worker_that_sees_another_lake_at_the_same_path_touches_nothing(fleet):
    config, lake = fleet("a")
    Lake(lake).runs.start("refresh")
    plan = RunPlan.of_fleet(Lake(lake), load_config(config), "refresh", FRESH)
    elsewhere = WorkerOrder.of(replace(plan, run_id="20140114T020000-refresh-abc"))
    assert refresh_on_worker(elsewhere, ("a",)) is None
    assert not Lake(lake).sites()


def test_local_workers_come_with_the_size_of_the_fleet():
    chosen = [refreshing.cluster_for(Compute(workers=8), sites) for sites in (300, 301, 1000, 10_000)]
    assert [compute and compute.workers for compute in chosen] == [None, 2, 4, 8]
