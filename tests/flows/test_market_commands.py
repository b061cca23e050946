"""Markets, revisions and the operator's file through the command line, in this process."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.deployments import jobs
from wind.config import load_config
from wind.core.errors import ConfigError

CONFIG = """
[sites.hill]
sources = "hill.csv"
model = "linear"
capacity_kw = 2050
horizon = "39h"
budget = "quick"

[markets.gb]
sources = ["prices.csv"]
currency = "GBP"

[schedules.morning]
revises = "day-ahead"
days_ahead = 0
issue_at = "09:30"
file.columns = { position = "No", schedule = "=Name", change_mw = "Change" }

[schedules.day-ahead]
site = "hill"
market = "gb"
timezone = "Europe/Paris"
issue_at = "09:20"
issue_timezone = "Europe/London"

[schedules.day-ahead.file]
columns = { start = "From", end = "To", bid_mw = "MW", q50_mwh = "Médiane; MWh" }
separator = ";"
decimal = ","
time_format = "%d.%m.%Y %H:%M"
"""
GATE = "2014-03-29T09:20Z"


@pytest.fixture
def run(wind, turbine):
    power = turbine.set_index("time").loc["2014-02-15":"2014-04-03", "power_kw"]
    power = power.resample("1h", closed="right", label="right").mean()
    power.to_csv("hill.csv")
    prices = {"day_ahead_price": 50, "intraday_price": 45, "surplus_price": 40, "shortfall_price": 80}
    pd.DataFrame(prices, power.index).to_csv("prices.csv")
    Path("wind.toml").write_text(CONFIG)

    def succeed(command):
        result = wind(*command.split())
        assert result.returncode == 0, result.stderr
        return result

    return succeed


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


def test_a_bid_and_its_revision_are_published_as_the_operator_wants_them_and_as_they_are_backtested(run):
    run("train --as-of 2014-03-29T08:00Z")
    first = table(run(f"schedule day-ahead --as-of {GATE}"))
    assert first["bid_mwh"].equals(first["q25"]) and first["issue_time"][0] == "2014-03-29T10:20:00+01:00"
    file = pd.read_csv("schedules/day-ahead/2014-03-30.csv", sep=";", decimal=",")
    assert list(file.columns) == ["From", "To", "MW", "Médiane; MWh"] and len(file) == 92
    assert list(file.iloc[7, :2]) == ["30.03.2014 01:45", "30.03.2014 03:00"]
    np.testing.assert_allclose(file["MW"], 4 * first["bid_mwh"][:-1], atol=1e-6)

    revision = table(run("schedule morning --as-of 2014-03-30T08:30Z"))
    assert revision["start"][0] == "2014-03-30T10:30:00+02:00"
    change = revision["bid_mwh"][:-1].to_numpy() - first["bid_mwh"][38:-1].to_numpy()
    np.testing.assert_allclose(revision["change_mwh"], [*change, change.sum()], atol=1e-9)
    file = pd.read_csv("schedules/morning/2014-03-30.csv")
    assert list(file.columns) == ["No", "'=Name", "Change"] and list(file["No"]) == list(range(39, 93))
    np.testing.assert_allclose(file["Change"], 4 * change, atol=1e-6)
    for name, published in (("day-ahead", first), ("morning", revision)):
        again = table(run(f"schedule {name} --day 2014-03-30 --as-of 2014-03-30T12:00Z"))
        pd.testing.assert_frame_equal(again, published)

    said = run("backtest --schedule morning --test 2014-03-29T12:00/2014-03-31T12:00 --out past.csv").stdout
    past = pd.read_csv("past.csv")
    np.testing.assert_allclose(past["change_mwh"][: len(revision)], revision["change_mwh"], atol=1e-9)
    revenue = past.loc[past["period"] == "interval", "revenue"].sum()
    assert f"The bid earned {revenue:,.2f} GBP" in said


def test_a_late_revision_leaves_out_what_has_begun_and_says_that_it_has_nothing_to_revise(run):
    run("train --as-of 2014-03-29T10:00Z")
    result = run("schedule morning --as-of 2014-03-30T10:05Z")
    late = table(result)
    assert late["start"][0] == "2014-03-30T12:15:00+02:00" and late["change_mwh"].isna().all()
    assert "has not been published for 2014-03-30" in result.stderr and "late" in result.stderr
    assert Path("schedules/morning/2014-03-30.csv").exists()


def test_a_vendors_local_times_are_read_in_the_sites_zone_unless_another_is_given(run):
    site = 'model = "persistence"\ntimezone = "Europe/Paris"'
    Path("wind.toml").write_text(CONFIG.replace('model = "linear"', site).replace('"39h"', '"42h"'))
    power = pd.read_csv("hill.csv", parse_dates=["time"], index_col="time")["power_kw"][:"2014-03-28"].clip(lower=0)
    power.tz_convert("Europe/Paris").tz_localize(None).rename("point").rename_axis("valid_time").to_csv("acme.csv")
    command = "backtest --schedule day-ahead --test 2014-03-20/2014-03-22 --against acme.csv"
    assert "it is off by 0.0% of capacity" in " ".join(run(command).stdout.split())
    assert "it is off by 0.0% of capacity" not in " ".join(run(f"{command} --timezone UTC").stdout.split())


def test_each_gate_is_served_in_its_own_zone(tmp_path):
    (tmp_path / "wind.toml").write_text(CONFIG)
    served = {job.title: (job.cron, job.timezone) for job in jobs(load_config(tmp_path / "wind.toml"))}
    assert served["Schedule morning"] == ("30 9 * * *", "Europe/London")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('market = "gb"', 'market = "bg"', "Unknown market 'bg'"),
        ('site = "hill"\n', "", "'site' is required"),
        ('revises = "day-ahead"', 'revises = "dayahead"', "schedules.morning.*Did you mean 'day-ahead'"),
        ('site = "hill"', 'revises = "morning"', "leads back"),
        ("days_ahead = 0", 'days_ahead = 0\ntimezone = "UTC"', "has the timezone of"),
        ('days_ahead = 0\nissue_at = "09:30"', 'issue_at = "09:00"', "comes after"),
        ('market = "gb"', 'bid = "high"', "quantile level"),
        ('market = "gb"', "", "has no bid"),
        ("bid_mw =", "bid_kw =", "Did you mean 'bid_mw'"),
        ("bid_mw =", "change_mw =", "only a schedule that revises"),
        ("q50_mwh", "q40_mwh", "its quantiles are"),
        ('separator = ";"', "", "both the separator and the decimal mark"),
        ('"%d.%m.%Y %H:%M"', '"dd.mm.yyyy"', "no part of a time"),
        ('"To"', '"From"', "same header"),
    ],
)
def test_what_cannot_work_is_refused_when_the_config_is_read(tmp_path, old, new, cause):
    (tmp_path / "wind.toml").write_text(CONFIG.replace(old, new))
    with pytest.raises(ConfigError, match=cause):
        load_config(tmp_path / "wind.toml")
