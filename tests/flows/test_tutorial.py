"""The tutorial's commands, run on a fixed morning against a local weather server."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.open_meteo import OpenMeteoServer, following
from wind.config import load_config

pytestmark = pytest.mark.xdist_group("servers")
PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()


def test_the_tutorial_leads_to_a_served_schedule(wind, api, served, scheduler, start, turbine, tmp_path, monkeypatch):
    now = pd.Timestamp("2026-05-10T07:00Z")
    data = turbine.assign(time=turbine["time"] + (now - turbine["time"][1008]))[:2000]
    (tmp_path / "scada").mkdir()
    data[:1009].to_csv(tmp_path / "scada/export.csv", index=False)
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", scheduler)
    with OpenMeteoServer(now=now, wind=following(data.set_index("time")["wind_speed_ms"], error=1.0)) as weather:
        for name, value in weather.environment.items():
            monkeypatch.setenv(name, value)
        for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
            if language == "toml":
                (tmp_path / "shown.toml").write_text(block)
                with (tmp_path / "wind.toml").open("a") as config:
                    config.write(block[block.index("[schedules") :])
                assert (
                    load_config("wind.toml").sites["hill"].updated(target=None)
                    == load_config("shown.toml").sites["hill"]
                )
            elif block == "wind serve\n":
                run = start("flows.cli", "serve", **served.env, **weather.environment)
                run.wait_for(lambda run=run: "Serving" in run.log.read_text())
                assert "day-ahead" in run.log.read_text()
                run.process.terminate()
                run.process.wait(60)
            else:
                if block.startswith("wind review"):
                    # The gate passes, and some more days are measured.
                    assert wind("schedule", "day-ahead", "--as-of", "2026-05-10T11:00Z").returncode == 0
                    data.to_csv(tmp_path / "scada/export.csv", index=False)
                for line in block.splitlines():
                    words = shlex.split(line)[1:]
                    done = wind(*words, *["--as-of", now.isoformat()] * (words[0] in ("nightly", "status", "schedule")))
                    assert done.returncode == 0, done.stderr

    forecast = pd.read_csv("forecast.csv", parse_dates=["valid_time"]).merge(
        data, left_on="valid_time", right_on="time"
    )
    assert len(forecast) == 288 and not forecast["fallback"].any()
    assert forecast["point"].corr(forecast["power_kw"]) > 0.5
    schedule = pd.read_csv("tomorrow.csv")
    assert len(schedule) == 97 and schedule["bid_mwh"].notna().all() and not schedule["fallback"].any()
    settled = pd.read_csv("settled.csv")
    assert len(settled) == 97 and settled["imbalance_cost"].gt(0).any()
