import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind import Site
from wind.inputs.checks.cleaned import clean
from wind.inputs.trace import Trace

NAN = np.nan


def cleaned(**columns):
    table = pd.DataFrame(columns)
    table.index = pd.date_range("2020-01-01", periods=len(table), freq="10min")
    return clean(Site(table, capacity_kw=1000, checked=True))


def where(flags):
    return np.flatnonzero(flags).tolist()


def test_faults_are_flagged_and_no_value_is_lost():
    speed, power = [6, -1, 7, NAN, 8, 9, 3], [200, 250, 5000, NAN, 400, -5, -5]
    table = cleaned(wind_speed_ms=speed, power_kw=power)
    found = {name: where(table[name]) for name in ("flag_impossible", "flag_gap", "flag_stop", "filled")}
    assert found == {"flag_impossible": [1, 2], "flag_gap": [3], "flag_stop": [5], "filled": [3]}
    assert table["wind_speed_ms"].tolist() == [6, -1, 7, 7.5, 8, 9, 3]


def test_a_stuck_sensor_is_frozen_but_calm_and_rated_power_are_not():
    assert where(cleaned(wind_speed_ms=[5.0] * 9)["flag_frozen"]) == [6, 7, 8]
    assert not cleaned(wind_speed_ms=[0.0] * 30)["flag_frozen"].any()
    assert not cleaned(power_kw=[1000.0] * 30 + [0.0] * 30)["flag_frozen"].any()


def test_a_set_point_is_not_frozen_unless_the_wind_stops_too_or_could_not_give_it():
    moving = [8 + step % 3 for step in range(9)]
    assert not cleaned(power_kw=[300.0] * 9, wind_speed_ms=moving)["flag_frozen"].any()
    assert where(cleaned(power_kw=[300.0] * 9, wind_speed_ms=[8.0] * 9)["flag_frozen"]) == [6, 7, 8]
    assert where(cleaned(power_kw=[300.0] * 9, wind_speed_ms=[*moving[:7], 2, 8])["flag_frozen"]) == [7, 8]


def test_curtailed_points_lie_outside_the_power_curve():
    random = np.random.default_rng(0)
    speed = random.uniform(8, 11, 3000)
    power = 80 * speed + random.normal(0, 15, 3000)
    power[::100] = 300
    outliers = cleaned(wind_speed_ms=speed, power_kw=power)["flag_outlier"]
    assert outliers[::100].all() and outliers.mean() < 0.03


def test_a_gap_is_interpolated_only_once_its_far_side_has_arrived():
    assert Trace(np.array([1, NAN, NAN, 4])).windows(np.array([2, 3]), 3).tolist() == [[1, 1, 1], [2, 3, 4]]


@given(st.lists(st.tuples(st.sampled_from([NAN, NAN, 1.0, 2.5, 7.0]), st.booleans()), min_size=2, max_size=40))
def test_a_window_is_the_same_without_the_later_values(cells):
    values, suspect = (np.array(column) for column in zip(*cells, strict=True))
    for row in range(len(values)):
        whole, known = (Trace(values[:end], 2, suspect[:end]) for end in (None, row + 1))
        assert whole.windows(np.array([row]), 12) == pytest.approx(known.windows(np.array([row]), 12))
