"""Backtests under late data, declared outages and named weather, and what they tell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.core.problems import Problem
from wind.engine.forecaster import Forecaster
from wind.evaluate import notices, verdicts
from wind.report import build_report

DAY = {"tests": ["2015-03-01/2015-03-02"], "train_days": 7}


def test_every_model_gets_the_same_late_data(lake, spring, site, run):
    late = Site(spring, name="hill", capacity_kw=2050, measurement_delay="25min", like=[Site(spring, name="dale")])
    run_id, read = run(late, **DAY)
    speed, table = site.observed("wind_speed"), read("backtests").query("model == 'persistence'")
    assert table["point"].to_numpy() == pytest.approx(speed[table["issue_time"] - pd.Timedelta("30min")], abs=1e-4)
    assert (pd.to_datetime(read("fits")["trained_until"]) <= pd.Timestamp("2015-02-28T23:30Z")).all()
    assert "--measurement-delay 25min --like dale" in lake.runs.get(run_id)["command"]
    assert "arrived 25min after their stamp" in build_report(lake, run_id)


def test_a_week_of_history_is_enough(spring, run):
    young = Site(spring[spring["time"] >= "2015-02-22"], capacity_kw=2050)
    _, read = run(young, models=["auto"], target="power", horizon="4h", tests=DAY["tests"], issue_every="2h")
    assert set(read("metrics")["model"]) == {"auto", "persistence", "climatology"}


def test_states_and_findings_reach_the_report(lake, site, run, monkeypatch):
    issue = Forecaster.issue

    def stormy(self, *args, **kwargs):
        issued = issue(self, *args, **kwargs)
        table, storm = issued.table.copy(), issued.table["issue_time"].dt.hour < 8
        table["state"] = np.where(storm, "storm", "normal")
        table.loc[storm, "q95"] = table.loc[storm, "q05"]
        return replace(issued, table=table, problems=[Problem("sensor", "vane", "faulty", "The vane is stuck.")])

    monkeypatch.setattr(Forecaster, "issue", stormy)
    run_id, read = run(**DAY)
    table = read("backtests").query("model == 'linear'")
    measured = table["valid_time"].map(site.observed("wind_speed"))
    expected = 100 * measured.between(table["q05"], table["q95"]).groupby(table["state"]).mean()
    found = read("states").query("model == 'linear'").set_index("state")
    assert found["picp90"].to_dict() == pytest.approx(expected.to_dict())
    assert found["rows"].to_dict() == {"normal": 16 * 18, "storm": 8 * 18}
    assert "0.0% when 'storm'" in " ".join(verdicts(lake, run_id)[0].sentences)
    assert notices(lake, run_id) == ["The vane is stuck."]
    page = build_report(lake, run_id)
    assert all(text in page for text in ("The vane is stuck.", "Coverage and pinball by state"))


def test_what_counted_as_known_in_advance_is_told(lake, spring, run):
    hours = pd.DataFrame({"valid_time": spring["time"].iloc[::6], "u100": 1.0, "v100": 2.0})
    runs = hours.assign(issue_time=hours["valid_time"].dt.floor("D"), source="icon_eu")
    availability = pd.DataFrame(
        {
            "start": ["2015-03-01T03:00", "2015-03-01T09:00", "2015-02-10T00:00"],
            "end": ["2015-03-01T04:00", "2015-03-01T10:00", "2015-02-11T00:00"],
            "available_kw": 0,
            "known_from": [None, "2015-03-01T08:00", None],
        }
    )
    weather = pd.concat([runs, hours.assign(source="era5")])
    site = Site(spring, capacity_kw=2050, weather=weather, weather_delay={"icon_eu": "3h"}, availability=availability)
    run_id, _ = run(site, target="power", **DAY)
    told, page = " ".join(notices(lake, run_id)), build_report(lake, run_id)
    for sentence in ("1 availability row without known_from counted as known in advance", "reanalysis and no forecast"):
        assert sentence in told
        assert sentence in page
    assert "icon_eu" not in told
    assert all(text in page for text in ("icon_eu", "Open-Meteo.com"))
