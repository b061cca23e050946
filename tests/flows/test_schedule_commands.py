"""Schedules, portfolios, scenarios and ramps through the command line, in this process."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.plans import BacktestPlan
from tasks.products import draw_schedule

SITE = 'capacity_kw = 2050\nhorizon = "38h"\nbudget = "quick"'
CONFIG = f"""
[sites.hill]
sources = "hill.csv"
model = "linear"
ramps = {{ size = 0.2, window = "3h" }}
{SITE}
[sites.dale]
sources = "dale.csv"
model = "persistence"
{SITE}
[portfolios.north]
sites = ["dale", "hill"]
ramps = {{ size = 0.2, window = "3h" }}
[schedules.day-ahead]
site = "hill"
timezone = "Europe/Berlin"
surplus_cost = 10
shortfall_cost = 30
"""
NOW = "2014-03-29T10:00Z"


@pytest.fixture
def run(wind, turbine):
    """Runs a command that must succeed, beside a config of two sites with different steps."""
    power = turbine.set_index("time").loc["2014-02-15":"2014-04-03", "power_kw"]
    for name, step in (("hill", "1h"), ("dale", "30min")):
        power.resample(step, closed="right", label="right").mean().to_csv(f"{name}.csv")
    Path("wind.toml").write_text(CONFIG)

    def succeed(command):
        result = wind(*command.split())
        assert result.returncode == 0, result.stderr
        return result

    return succeed


def test_a_backtested_schedule_is_the_one_that_would_have_been_handed_in(run):
    from matplotlib.figure import Figure

    said = run("backtest --schedule day-ahead --test 2014-03-29/2014-04-01 --out past.parquet").stdout
    past = pd.read_parquet("past.parquet")
    assert past.groupby("delivery_day").size().to_dict() == {"2014-03-30": 93, "2014-03-31": 97, "2014-04-01": 97}
    assert "than bidding the median" in said and "than bidding persistence" in said
    report = Path(run("report").stdout.removeprefix("Report: ").strip()).read_text()
    assert all(text in report for text in ("Tomorrow&#39;s schedule", "qualified", "variogram score"))

    run("train --site hill --as-of 2014-03-29T09:00Z")
    live = pd.read_csv(io.StringIO(run(f"schedule day-ahead --as-of {NOW}").stdout))
    past = past.drop(columns=["delivered_mwh", "revenue", "imbalance_cost"])
    assert list(live.columns) == list(past.columns) and live["issue_time"][0] == "2014-03-29T11:00:00+01:00"
    np.testing.assert_allclose(live.drop(columns="lacked").select_dtypes("float"), past[:93].select_dtypes("float"))

    draw_schedule(axes := Figure().subplots(), past[:93])
    np.testing.assert_allclose(axes.patches[-1].get_data().values, live["bid_mwh"][:-1])


def test_a_portfolio_works_in_place_of_a_site(run, monkeypatch):
    monkeypatch.setattr(BacktestPlan, "needs_cluster", lambda *arguments: False)
    said = run("backtest --site north --test 2014-03-29/2014-03-31 --issue-every 6h --out past.parquet").stdout
    past = pd.read_parquet("past.parquet")
    assert past.groupby("model").size().to_dict() == dict.fromkeys(["climatology", "mixed", "persistence"], 8 * 38)
    assert past["ramp_up"].between(0, 1).all()
    assert "Brier skill" in Path(said.rpartition("Report: ")[2].strip()).read_text()

    for site in ("hill", "dale"):
        run(f"train --site {site} --as-of 2014-03-28T23:00Z")
    run(f"forecast --site north --as-of {NOW} --scenarios 40 --out paths.csv")
    total, paths = pd.read_csv(io.StringIO(run("export --site north").stdout)), pd.read_csv("paths.csv")
    assert len(total) == 38 and len(paths) == 40 * 38 and not total["fallback"].any()
    assert np.abs(paths.groupby("valid_time")["value"].median().to_numpy() - total["point"]).mean() < 100
    assert "2014-03-29 10:00" in run(f"status --site north --as-of {NOW}").stdout


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("schedule dayahead", "Did you mean 'day-ahead'"),
        ("schedule day-ahead --day 30.3.2014", "not a date"),
        ("schedule day-ahead --out tomorrow.txt", ".csv or .parquet"),
        ("forecast --scenarios 10", "together"),
        ("forecast --scenarios 0 --out paths.csv", "whole number"),
        ("backtest --schedule day-ahead --site dale --test 2014-03", "without --site"),
        ("backtest --schedule day-ahead --horizon 24h --test 2014-03", "38h or more"),
        ("backtest --schedule day-ahead --test 2015-03", "No delivery day"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(run, wind, command, cause):
    result = wind(*command.split())
    assert result.returncode == 1 and cause in result.stderr.splitlines()[-1]
