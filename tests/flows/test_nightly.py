import io

import pandas as pd
import pytest
from prefect.client.schemas.filters import LogFilter

from wind.lake import Lake

pytestmark = pytest.mark.xdist_group("servers")
SITE = "[sites.{0}]\nsources = '{0}.csv'\ncapacity_kw = 2050\nhorizon = '1h'\nmodel = 'linear'\n"


def test_operating_two_sites_of_which_one_is_broken(wind, api, scheduler, turbine, tmp_path, until):
    from flows.refresh import refresh

    turbine[:2500].to_csv(tmp_path / "ridge.csv", index=False)
    (tmp_path / "broken.csv").write_bytes(b"\0\1")
    (tmp_path / "wind.toml").write_text(
        f"[compute]\nscheduler = '{scheduler}'\n{SITE.format('broken')}{SITE.format('ridge')}"
    )
    night = wind("nightly", "--as-of", "2014-01-14T02:07Z")
    assert night.returncode == 1
    assert "1 of 2 sites failed: broken" in night.stderr
    assert "promoted" in night.stdout
    states = {run.name: run.state_name for run in api.read_flow_runs()}
    ends = [states[f"Nightly {site}2014-01-14 02:07 UTC"] for site in ("", "broken ", "ridge ")]
    assert ends == ["Failed", "Failed", "Completed"]
    assert {"promotion-ridge", "forecast-ridge", "nightly-sites"} <= {artifact.key for artifact in api.read_artifacts()}

    def events():
        found = api.request("POST", "/events/filter", json={"filter": {"event": {"prefix": ["wind."]}}}).json()
        return {(event["event"], event["resource"]["prefect.resource.id"]) for event in found["events"]}

    until(lambda: {("wind.alert.ingest", "wind.site.broken"), ("wind.model.promoted", "wind.site.ridge")} <= events())

    def published():
        return [task for task in api.read_task_runs() if task.name == "Publish: ridge" and task.state.is_completed()]

    [publishing] = until(published)
    assert publishing.task_inputs["wait_for"]
    assert api.read_flow_run(publishing.flow_run_id).tags == ["ridge"]
    logs = LogFilter.model_validate({"task_run_id": {"any_": [publishing.id]}})
    until(lambda: any("published the 1h power forecast" in entry.message for entry in api.read_logs(logs)))

    lake = Lake(tmp_path / "data_lake")
    first = lake.models.registry("ridge", "power").champion()
    refresh(str(tmp_path / "wind.toml"), lake.url, ["ridge"], "2014-01-14T06:00Z")
    assert list(lake.models.table()["version"]) == [first]
    exported = pd.read_csv(io.StringIO(wind("export", "--latest", "--timezone", "Asia/Kolkata").stdout))
    assert exported["issue_time"].tolist() == ["2014-01-14T11:30:00+05:30"] * 6
    assert wind("export", "--out", "all.parquet").returncode == 0
    assert len(pd.read_parquet("all.parquet")) == 12

    assert "no earlier champion" in wind("rollback", "--site", "ridge").stderr
    assert wind("rollback", "--site", "ridge", "--to", first[:6], "--pin").returncode == 0
    status = wind("status").stdout
    assert all(word in status for word in (f"{first} (pinned)", "stale:", "broken.csv"))
    assert "stale" not in wind("status", "--site", "ridge", "--as-of", "2014-01-14T06:00Z").stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["nightly", "--site", "rigde"], "Did you mean 'ridge'"),
        (["nightly", "--as-of", "yesterday"], "is not a time"),
        (["status", "--site", "dale"], "Unknown site"),
        (["rollback", "--site", "ridge"], "has no measurements"),
        (["export"], "no such published forecasts"),
    ],
)
def test_mistakes_get_one_line_before_any_work(wind, tmp_path, arguments, expected):
    (tmp_path / "wind.toml").write_text(SITE.format("ridge"))
    result = wind(*arguments)
    assert (result.returncode, expected in result.stderr, result.stderr.count("\n")) == (1, True, 1)
    assert not (tmp_path / "data_lake").exists()
