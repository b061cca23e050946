import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.features.weather import weather_at

START = pd.Timestamp("2020-01-01T00:00Z")


def at(hours):
    return START + pd.to_timedelta(hours, unit="h")


def site(weather, **options):
    return Site(pd.DataFrame({"time": at([0, 0.5, 1]), "power_kw": 1.0}), weather=pd.DataFrame(weather), **options)


def test_a_run_is_used_from_its_issue_time_plus_the_delay_and_interpolated():
    runs = {"issue_time": at([0, 0, 2, 2]), "valid_time": at([0, 8, 2, 10]), "wind_speed_ms": [0, 8, 22, 30]}
    found = weather_at(site(runs, weather_delay="1h"), at([0.5, 1, 2.5, 3]), np.array([1]))
    assert found["speed"][:, 0] == pytest.approx([np.nan, 1.5, 3, 23.5], nan_ok=True)


def test_wind_components_become_speed_direction_and_shear():
    weather = {"valid_time": at([0, 1]), "u100": 7.5, "v100": 0.0, "u10": 3.5, "v10": 0.0}
    found = weather_at(site(weather | {"temperature_c": 15.0, "pressure_hpa": 1013.25}), at([0]), np.array([1]))
    westerly = {"speed": 7.5, "sin": -1, "cos": 0, "shear": np.log(2), "air_density_kgm3": 1.225}
    assert {name: found[name][0, 0] for name in westerly} == pytest.approx(westerly, abs=1e-3)


def test_direction_is_interpolated_across_north():
    weather = {"valid_time": at([0, 1]), "wind_speed_ms": 5.0, "wind_direction_deg": [350, 10]}
    found = weather_at(site(weather), at([0]), np.array([1]))
    assert (found["sin"][0, 0], found["cos"][0, 0]) == pytest.approx((0, 0.985), abs=1e-3)


def test_a_long_hole_in_the_weather_stays_open():
    found = weather_at(site({"valid_time": at([0, 1, 30]), "wind_speed_ms": 5.0}), at([0]), np.array([2, 3]))
    assert found["speed"][0] == pytest.approx([5, np.nan], nan_ok=True)
