"""The client against replies that were recorded from the real service."""

import json

import numpy as np
import pandas as pd
import pytest

from wind.weather.allowance import weight
from wind.weather.open_meteo import address
from wind.weather.requests import Request
from wind.weather.sources import MODELS, WeatherModel


def read(shared, name, runs, model=MODELS["ecmwf_ifs"], change=lambda reply: reply):
    reply = change(json.loads((shared / "weather" / f"{name}.json").read_text()))
    rows = pd.DataFrame(Request(model, tuple(pd.to_datetime(runs, utc=True)), 4).read(reply))
    return rows.assign(speed=np.hypot(rows["u100"], rows["v100"])).set_index(["issue_time", "valid_time"])


def test_slices_equal_the_whole_runs_that_they_are_put_down_to(shared):
    def with_direction(reply):
        reply["hourly"]["wind_direction_100m_previous_day1"] = [90] * 24
        reply["hourly_units"]["wind_direction_100m_previous_day1"] = "°"
        return reply

    runs, sliced = ["2026-01-31T00", "2026-01-31T06"], WeatherModel("ecmwf_ifs", (100,), 6, 7)
    slices = read(shared, "previous_runs_ifs_2026-02-01", runs, sliced, with_direction)
    whole = pd.concat([read(shared, f"single_run_ifs_{run}", [run]) for run in runs])
    assert (len(slices), len(whole)) == (12, 192)
    np.testing.assert_allclose(slices["speed"], whole["speed"][slices.index], atol=1e-3)


def test_kilometres_an_hour_and_directions_either_side_of_north(shared):
    rows = read(shared, "single_run_two_sites_kmh", ["2024-06-01"], change=lambda replies: replies[0])
    np.testing.assert_allclose(
        rows[["u100", "v100"]][:3], [[-0.47, -8.96], [-1.544, -8.754], [0.169, -9.693]], atol=1e-3
    )


def test_the_hosts(monkeypatch):
    for name in ("WIND_OPEN_METEO_URL", "OPEN_METEO_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    old, new = (Request(MODELS["icon_eu"], (pd.Timestamp(day, tz="UTC"),), 4) for day in ("2026-04-01", "2026-04-02"))
    assert address(old.host) == "https://previous-runs-api.open-meteo.com/v1/forecast"
    monkeypatch.setenv("OPEN_METEO_API_KEY", "key")
    assert address(new.host) == "https://customer-single-runs-api.open-meteo.com/v1/forecast"
    monkeypatch.setenv("WIND_OPEN_METEO_URL", "http://127.0.0.1:8080/")
    assert address(new.host) == "http://127.0.0.1:8080/v1/forecast"


@pytest.mark.parametrize(("variables", "days", "calls"), [(8, 4, 1), (15, 14, 1.5), (30, 28, 6), (2, 28, 1)])
def test_what_a_request_counts_for(variables, days, calls):
    assert weight(variables, days) == calls
