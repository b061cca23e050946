import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.inputs.weather import UNRECORDED_SOURCE, weather_at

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


def test_each_source_has_its_own_delay_and_an_undated_one_is_always_there():
    rows = {"valid_time": at([0, 8] * 3), "source": ["fast"] * 2 + ["slow"] * 2 + [None] * 2}
    rows |= {"issue_time": [*at([0] * 4), None, None], "wind_speed_ms": [6, 6, 11, 11, 4, 4]}
    found = weather_at(site(rows, weather_delay={"fast": "1h", "slow": "2h"}), at([0, 1, 2]), np.array([1]))
    assert found["speed"][:, 0] == pytest.approx([4, 5, 7])
    assert found["disagreement"][:, 0] == pytest.approx([np.nan, 1, np.std([4, 6, 11])], nan_ok=True)
    assert found["slow_departure"][:, 0] == pytest.approx([0, 0, 4])


@pytest.mark.parametrize(("hub", "speed"), [(None, 7), (80, 7), (180, 9), (250, 9), (120, 8), (5, 3)])
def test_the_wind_is_the_hubs(hub, speed):
    weather = {"valid_time": at([0, 1]), "u10": 3.0, "u80": 7.0, "u180": 9.0, "v10": 0.0, "v80": 0.0, "v180": 0.0}
    assert weather_at(site(weather, hub_height_m=hub), at([0]), np.array([1]))["speed"] == pytest.approx(speed)


def test_a_power_forecast_counts_as_wind():
    weather = {"valid_time": at([0, 0.5, 1]), "power_kw": [0, 500, 1000]}
    found = weather_at(site(weather, capacity_kw=1000), at([0]), np.arange(3))
    assert found["power"][0] == pytest.approx([0, 0.5, 1])
    assert found["speed"][0] == pytest.approx([3, 9.574, 12], abs=1e-3)


def slices(every):
    """Runs six hours apart, of which an archive kept the leads 24 to 29 and 48 to 53. The wind is the valid hour."""
    leads = [day + hour for day in (24, 48) for hour in range(0, 6, every)]
    issued, valid = np.array([(run, run + lead) for run in range(-60, 60, 6) for lead in leads]).T
    return pd.DataFrame({"issue_time": at(issued), "valid_time": at(valid), "wind_speed_ms": 100.0 + valid})


@pytest.mark.parametrize(("every", "phase"), [(1, 0), (3, 0), (6, 0.25)])
def test_runs_kept_as_slices_leave_no_holes(every, phase):
    sliced, offsets, issues = (
        site(slices(every).assign(wind_direction_deg=90)),
        np.arange(1, 6 * 40),
        at(phase + np.arange(12)),
    )
    found = weather_at(sliced, issues, offsets, step=pd.Timedelta("10min"), around=True)
    assert found["speed"] == pytest.approx(100 + phase + np.arange(12)[:, None] + offsets / 6)
    assert all(np.isfinite(values).all() for values in found.values())
    assert found["run_age"].min() >= 24
    alone = weather_at(sliced.as_of(issues[5]), issues[5:6], offsets[30:40], step=pd.Timedelta("10min"), around=True)
    assert all(np.array_equal(alone[name][0], values[5, 30:40]) for name, values in found.items())


def test_a_model_that_recorded_no_sources_reads_its_own_as_it_always_did():
    own = slices(1).assign(u80=1.0, v80=2.0, power_kw=3.0)
    both = site(pd.concat([own, slices(1).assign(source="added", u100=5.0, v100=5.0)]), hub_height_m=80)
    found = weather_at(both, at([0]), np.array([10, 11, 12]), sources=[UNRECORDED_SOURCE])
    assert found["speed"][0] == pytest.approx([105, np.nan, 106], nan_ok=True)
    assert {name: found[name][0, 0] for name in ("u80", "v80", "power_kw")} == {"u80": 1, "v80": 2, "power_kw": 3}


def test_speeds_at_several_heights_share_one_direction():
    weather = {"valid_time": at([0, 1]), "wind_speed_ms_10": 3.5, "wind_speed_ms_90": 7.5, "wind_direction_deg": 90}
    found = weather_at(site(weather), at([0]), np.array([1]))
    assert [found[name][0, 0] for name in ("speed", "sin", "shear")] == pytest.approx([7.5, 1, np.log(2)])
