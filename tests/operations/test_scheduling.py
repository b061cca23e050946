import shutil
from datetime import date

import pandas as pd
import pytest

from wind.config import load_config
from wind.lake import Lake
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.monitor.deadlines import note_schedules
from wind.operations.monitor.status import site_status
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import forecast
from wind.operations.publish.portfolios import joint_scenarios
from wind.operations.run import run

SITE = 'capacity_kw = 2050\nhorizon = "38h"\nmodel = "linear"\nbudget = "quick"'
CONFIG = f"""
[sites.hill]
sources = "hill/*.csv"
{SITE}
ramps = {{ size = 0.1, window = "2h" }}
[sites.dale]
sources = "dale/*.csv"
{SITE}
[sites.moor]
{SITE}
[portfolios.north]
sites = ["hill", "dale"]
[portfolios.all]
sites = ["hill", "moor"]
[schedules.day-ahead]
site = "north"
timezone = "Europe/Berlin"
surplus_cost = 10
shortfall_cost = 30
"""
DAY, DUE = date(2014, 3, 30), pd.Timestamp("2014-03-29T10:00Z")
MINUTE, HOUR = pd.Timedelta("1min"), pd.Timedelta("1h")


@pytest.fixture(scope="module")
def trained(tmp_path_factory, turbine):
    """Two hourly sites with models. The measurements of dale end soon after the issue time."""
    folder = tmp_path_factory.mktemp("north")
    (folder / "wind.toml").write_text(CONFIG)
    config, lake = load_config(folder / "wind.toml"), Lake(folder / "lake")
    power = turbine.set_index("time")["power_kw"].resample("1h", closed="right", label="right").mean()
    for name, values in (("hill", power[:"2014-04-03"]), ("dale", 0.8 * power[: DUE + 2 * HOUR])):
        (folder / name).mkdir()
        values["2014-02-01":].to_csv(folder / name / "first.csv")
        ingest_sources(lake, name, config)
        train(lake, lake.site(name, config), lake.settings(name, config), config, as_of=DUE - 3 * HOUR)
    note_schedules(lake, config, ["hill", "dale"], DUE - 3 * HOUR)
    return folder


@pytest.fixture
def space(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "north")
    return Lake(folder / "lake"), load_config(folder / "wind.toml")


def keep_schedule(lake, config, name, now, day=None):
    """The outcome of the schedule's portfolio, and the schedule if one was made."""
    outcome = run(RunPlan.at(lake, config, "schedule", now, schedules={name: day})).outcomes[-1]
    return outcome, next(iter(outcome.schedules), None)


def hand_in(lake, config, name, day, now):
    return keep_schedule(lake, config, name, now, day)[1]


def publish_total(lake, config, name, now):
    return run(RunPlan.at(lake, config, "forecast", now, portfolios=[name])).outcomes[-1]


def schedule_alerts(space, now):
    return [alert.message for alert in site_status(*space, "north", now)[0].alerts if alert.kind == "schedule"]


def test_a_schedule_is_published_once_and_later_data_does_not_change_it(space):
    lake, config = space
    file = config.base / "schedules/day-ahead/2014-03-30.csv"
    assert keep_schedule(*space, "day-ahead", DUE - MINUTE)[1] is None
    assert "preview" in hand_in(*space, "day-ahead", DAY, DUE - HOUR).status and not file.exists()
    outcome, handed = keep_schedule(*space, "day-ahead", DUE + MINUTE)
    assert handed.new and not outcome.alerts and not handed.table["fallback"].any()
    written = pd.read_csv(file)
    assert len(written) == len(lake.schedules.read("day-ahead", DAY)) == 93
    assert list(written["start"][7:9]) == ["2014-03-30T01:45:00+01:00", "2014-03-30T03:00:00+02:00"]

    file.unlink()
    (config.base / "hill/late.csv").write_text("time,power_kw\n2014-03-29T09:00Z,1900\n2014-03-29T10:00Z,2000\n")
    ingest_sources(lake, "hill", config)
    assert keep_schedule(*space, "day-ahead", DUE + HOUR)[1] is None and not file.exists()
    pd.testing.assert_frame_equal(hand_in(*space, "day-ahead", DAY, DUE + HOUR).table, handed.table)
    assert not schedule_alerts(space, DUE + 23 * HOUR + MINUTE)


def test_a_missing_or_late_schedule_is_an_alert_until_one_is_on_time(space):
    assert not schedule_alerts(space, DUE + 29 * MINUTE)
    assert "2014-03-30 is missing" in schedule_alerts(space, DUE + 31 * MINUTE)[0]
    unpublished = hand_in(*space, "day-ahead", DAY, DUE + 14 * HOUR)
    assert not unpublished.new and "is missing" in schedule_alerts(space, DUE + 14 * HOUR)[0]
    outcome, handed = keep_schedule(*space, "day-ahead", DUE + 2 * HOUR)
    assert "published 2h late" in outcome.alerts[0].message
    assert "published 2h late" in schedule_alerts(space, DUE + 14 * HOUR)[0]
    pd.testing.assert_frame_equal(handed.table, unpublished.table)
    outcome, handed = keep_schedule(*space, "day-ahead", DUE + 23 * HOUR)
    assert handed.new and not outcome.alerts


def test_a_schedule_that_cannot_be_written_is_an_alert_and_is_tried_again(space):
    (blocking := space[1].base / "schedules").write_text("")
    outcome, _ = keep_schedule(*space, "day-ahead", DUE)
    assert "another folder in [schedules.day-ahead]" in outcome.alerts[0].message
    blocking.unlink()
    outcome, handed = keep_schedule(*space, "day-ahead", DUE + 10 * MINUTE)
    assert handed.new and not outcome.alerts


def test_a_model_that_falls_short_of_the_day_leaves_the_rest_to_the_fallback(space):
    lake, config = space
    train(lake, lake.site("dale", config), lake.settings("dale", config, horizon="24h"), config, as_of=DUE)
    handed = hand_in(*space, "day-ahead", DAY, DUE)
    assert list(handed.table["fallback"]) == [False] * 44 + [True] * 49
    assert any("only 24h ahead" in warning for warning in handed.warnings)


def test_a_total_is_the_sum_of_its_members_scenarios_and_obeys_their_availability(space):
    lake, config = space
    (config.base / "out.csv").write_text(
        "start,end,available_kw,known_from\n2014-03-29T13:00Z,2014-03-29T15:00Z,0,2014-03-29T09:00Z\n"
    )
    (config.path).write_text(CONFIG.replace("[sites.moor]", 'availability.sources = "out.csv"\n[sites.moor]'))
    config = load_config(config.path)
    ingest_sources(lake, "dale", config)
    result = run(RunPlan.of_fleet(lake, config, "forecast", DUE, ["dale"]))
    table = joint_scenarios(result.forecasts, ["north", "hill", "dale"], 1000)
    values = table.pivot(index=["valid_time", "scenario"], columns="site", values="value")
    pd.testing.assert_series_equal(values["north"], values["hill"] + values["dale"], check_names=False)
    total = publish_total(lake, config, "north", DUE).published.table
    hill = forecast(lake, lake.site("hill", config), lake.settings("hill", config), as_of=DUE).table
    assert total["q95"][3:5].tolist() == pytest.approx(hill["q95"][3:5].tolist(), abs=1)
    assert total["q95"][2] > hill["q95"][2] + 50 and hill["ramp_up"].between(0, 1).all()
    assert len(lake.forecasts.read(["north"])) == 38


@pytest.mark.parametrize(("name", "lacking", "now"), [("north", "dale", DUE + 96 * HOUR), ("all", "moor", DUE)])
def test_a_total_is_published_and_marked_when_a_member_has_no_data(space, name, lacking, now):
    outcome = publish_total(*space, name, now)
    table = outcome.published.table
    assert table["fallback"].all() and table["lacked"].str.startswith(lacking).all()
    assert table["q95"].max() > 1500 and table["q98_75"].max() <= 4100
    assert [alert.kind for alert in outcome.alerts] == ["fallback"] and lacking in outcome.alerts[0].message


@pytest.mark.parametrize(("line", "is_noted"), [("", True), ('timezone = "UTC"', False)])
def test_a_schedule_without_a_timezone_is_noted(tmp_path, line, is_noted):
    (tmp_path / "wind.toml").write_text(f"[sites.moor]\n{SITE}\n[schedules.bid]\nsite = 'moor'\n{line}")
    outcome, _ = keep_schedule(Lake(tmp_path / "lake"), load_config(tmp_path / "wind.toml"), "bid", DUE, DAY)
    assert ("has no timezone" in " ".join(outcome.notes)) == is_noted
