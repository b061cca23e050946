from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from wind.config import load_config
from wind.config.products import Schedule
from wind.core.errors import ConfigError
from wind.products.bids import band_cost, best_bids, imbalance_cost
from wind.products.scenarios import Scenarios
from wind.products.schedules import DeliveryDay

BANDS = [
    {"above": 0.10, "surplus_cost": 10, "shortfall_cost": 10},
    {"above": 0.15, "surplus_cost": 100, "shortfall_cost": 200},
]


def table_of(normal, day, forecast=None, **settings):
    schedule = Schedule.parse({"site": "hill", "timezone": "Europe/Berlin"} | settings)
    outlook = normal(time=schedule.issue_time(day).floor("h"), leads=39, **forecast or {})[1]
    return DeliveryDay.of(schedule, day, Scenarios([outlook], 200)).table("day-ahead", (0.05, 0.25, 0.95))


@pytest.mark.parametrize(
    ("zone", "day", "quarters", "start"),
    [
        ("Europe/Berlin", date(2026, 3, 29), 92, "2026-03-28T23:00Z"),
        ("Europe/Berlin", date(2026, 10, 25), 100, "2026-10-24T22:00Z"),
        ("Europe/Berlin", date(2026, 6, 1), 96, "2026-05-31T22:00Z"),
        ("Asia/Kolkata", date(2026, 6, 1), 96, "2026-05-31T18:30Z"),
        ("America/Santiago", date(2026, 9, 6), 92, "2026-09-06T04:00Z"),  # It has no midnight.
    ],
)
def test_a_delivery_day_runs_between_local_midnights(normal, zone, day, quarters, start):
    table = table_of(normal, day, timezone=zone)
    intervals, whole = table[:-1], table.iloc[-1]
    assert list(table["period"]) == ["interval"] * quarters + ["day"]
    assert list(intervals["start"]) == list(pd.date_range(start, periods=quarters, freq="15min"))
    assert (whole["start"], whole["end"]) == (pd.Timestamp(start), intervals["end"].iloc[-1])
    np.testing.assert_allclose(intervals["mean_mwh"], 0.125)
    assert whole["mean_mwh"] == pytest.approx(0.125 * quarters)
    assert intervals["q05"].sum() < whole["q05"] < whole["q95"] < intervals["q95"].sum()


@given(st.integers(5, 60), st.sampled_from([date(2026, 3, 29), date(2026, 10, 25)]))
def test_the_days_energy_does_not_depend_on_the_interval(normal, minutes, day):
    rising = {"mean": 200 + 10.0 * np.arange(1, 40)}
    table = table_of(normal, day, rising, interval=f"{minutes}min")
    last = 13 + (23 if day.month == 3 else 25)
    assert table["mean_mwh"][:-1].sum() == pytest.approx(rising["mean"][13:last].sum() / 1000)
    assert table["mean_mwh"].iloc[-1] == pytest.approx(table["mean_mwh"][:-1].sum())


def test_the_bid_is_the_newsvendors_quantile(normal):
    table = table_of(normal, date(2026, 6, 1), surplus_cost=10, shortfall_cost=30)
    assert table["bid_mwh"].equals(table["q25"])
    np.testing.assert_allclose(table["bid_mwh"][:-1], norm.ppf(0.25, 0.125, 0.0125), atol=1e-5)
    assert table_of(normal, date(2026, 6, 1))["bid_mwh"].isna().all()


def test_costs_by_hand():
    plain = Schedule(site="hill", surplus_cost=10, shortfall_cost=30)
    assert list(imbalance_cost(plain, np.array([7, 4]), np.array([5, 5]))) == [20, 30]
    banded, delivered = Schedule(site="hill", bands=BANDS), np.array([55, 62, 70, 30])
    np.testing.assert_allclose(band_cost(banded, delivered, 50, 100), [0, 20, 50 + 500, 50 + 1000])
    np.testing.assert_allclose(
        band_cost(banded.updated(band_capacity_weight=0), delivered, 50, np.nan), [0, 475, 1275, 2525]
    )


def test_no_bid_is_much_cheaper_under_bands():
    schedule, energy = Schedule(site="hill", bands=BANDS), np.random.default_rng(0).gamma(2, 12, (1, 1000))
    [bid] = best_bids(schedule, energy, np.array([100.0]))
    cheapest = band_cost(schedule, energy, np.linspace(0, 100, 1001)[:, None], 100).mean(axis=1).min()
    assert band_cost(schedule, energy, bid, 100).mean() < 1.001 * cheapest


CONFIG = """
[sites.hill]
horizon = "38h"
[sites.dale]
horizon = "48h"
[portfolios.north]
sites = ["hill", "dale"]
[schedules.day-ahead]
site = "north"
timezone = "Europe/Paris"
issue_at = "11:00"
interval = "15min"
surplus_cost = 10
shortfall_cost = 30
"""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"38h"', '"37h"', r"schedules.day-ahead.*'hill', 37h, is too short.*38h"),
        ('"11:00"', '"09:00"', "40h"),
        ('"11:00"', '"24:00"', "time of day"),
        ('"15min"', '"2h"', "5min to 1h"),
        ('"15min"', '"1min"', "5min to 1h"),
        ("surplus_cost = 10", "", "both"),
        ("surplus_cost = 10", "surplus_cost = -10", "surplus_cost"),
        ("= 10\nshortfall_cost = 30", "= 0\nshortfall_cost = 0", "both costs 0"),
        ('site = "north"', 'site = "nort"', "Did you mean 'north'"),
        ('"hill", "dale"', '"hill", "dael"', "portfolios.north.*Did you mean 'dale'"),
        ('"hill", "dale"', '"hill", "hill"', "twice"),
        ('"hill", "dale"', '"north"', "cannot be a member"),
        ('"hill", "dale"', "", "at least 1"),
        ("portfolios.north", "portfolios.hill", "rename"),
        ('"48h"', '"48h"\ntarget = "wind_speed"', "needs its power"),
        ("= 30", "= 30\nbands = [{above = 0.2, surplus_cost = 1}, {above = 0.1}]", "order"),
    ],
)
def test_what_cannot_work_is_refused_when_the_config_is_read(tmp_path, old, new, cause):
    (path := tmp_path / "wind.toml").write_text(CONFIG.replace('"11:00"', "11:00:00"))
    assert load_config(path).schedules["day-ahead"].issue_at == "11:00"
    path.write_text(CONFIG.replace(old, new))
    with pytest.raises(ConfigError, match=cause):
        load_config(path)
