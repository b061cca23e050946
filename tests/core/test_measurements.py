import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from wind import demo
from wind.core.errors import InputError, WindWarning
from wind.core.measurements import check_power, on_grid
from wind.readers import read_measurements

pytestmark = pytest.mark.filterwarnings("error")
CAPACITY = 2050.0


@pytest.fixture(scope="module")
def frame():
    return pd.read_csv(demo.TURBINE, nrows=3000, parse_dates=["time"])


def question(frame, capacity=CAPACITY):
    grid = on_grid(frame)
    check_power(grid, np.resize(capacity, len(grid)))


def test_other_forms_of_a_sound_table_are_the_same_and_silent(frame):
    blanks = frame.loc[frame["time"].dt.hour < 8, ["time"]]
    for data in (
        pa.Table.from_pandas(frame),
        frame.assign(turbine="T1").set_index(["turbine", "time"]),
        pd.concat([frame, blanks]),
        pd.concat([frame, frame]).sample(frac=1, random_state=0),
        pd.concat([frame[["time", "power_kw"]], frame.drop(columns="power_kw")]),
    ):
        pd.testing.assert_frame_equal(on_grid(data), on_grid(frame, checked=True))
    with pytest.raises(InputError, match="DataFrame"):
        on_grid(frame.to_dict())


@pytest.mark.parametrize(("early", "late"), [(2, 0), (0, 7), (30, 30), (0, 59), (120, 120)])
def test_jitter_is_taken_out_as_in_a_file(frame, tmp_path, early, late):
    seconds = np.random.default_rng(0).uniform(-early, late, len(frame)).round(2)
    jittered = frame.assign(time=frame["time"] + pd.to_timedelta(seconds, "s"))
    with pytest.warns(WindWarning, match="rounded"):
        pd.testing.assert_frame_equal(on_grid(jittered), on_grid(frame))
    jittered.to_csv(tmp_path / "jittered.csv", index=False)
    assert list(read_measurements([tmp_path]).tables[""]["time"]) == list(frame["time"])


def test_a_grid_of_its_own_is_kept_and_rows_off_it_are_told(frame):
    own = frame.assign(time=frame["time"] + pd.Timedelta("4min"))
    assert on_grid(own).index[0] == own["time"][0]
    extra = own[5:6].assign(time=own["time"][5] + pd.Timedelta("1min"), power_kw=1.0)
    with pytest.warns(WindWarning, match="1 time off the 10min grid"):
        pd.testing.assert_frame_equal(on_grid(pd.concat([own, extra])), on_grid(own))


def test_several_turbines_are_refused(frame):
    other = frame.assign(power_kw=frame["power_kw"] / 2)
    with pytest.raises(InputError, match=r"repeated with different values, such as on rows 0 and 3000"):
        on_grid(pd.concat([frame, other]))
    with pytest.raises(InputError, match="2 turbines: 'A', 'B'"):
        on_grid(pd.concat([frame.assign(WTG="A"), frame.assign(WTG="B")]))
    with pytest.raises(InputError, match="several 'power_kw' columns"):
        on_grid(pd.concat([frame, other["power_kw"]], axis=1))


def test_corrections_strays_and_markers_are_told(frame):
    with pytest.warns(WindWarning) as caught:
        grid = on_grid(
            pd.concat(
                [
                    frame.assign(wind_speed_ms=frame["wind_speed_ms"].mask(frame.index == 1, -9999)),
                    frame[:1].assign(power_kw=7.0),
                    frame[:1].assign(time=pd.Timestamp("1970-01-01", tz="UTC")),
                ]
            )
        )
    assert (grid.index[0], grid["power_kw"].iloc[0]) == (frame["time"][0], 7)
    assert np.isnan(grid["wind_speed_ms"].iloc[1])
    told = " ".join(str(warning.message) for warning in caught)
    assert all(cause in told for cause in ("-9999 in wind_speed_ms", "far from every other", "1 time repeated"))
    with pytest.warns(WindWarning, match="temperature_c is typically 27"):
        on_grid(frame.assign(temperature_c=278.0))


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1 / CAPACITY, 100 / CAPACITY, 1 / 6])
def test_power_in_a_larger_unit_is_questioned(frame, factor):
    with pytest.warns(WindWarning, match="capacity is 2,050 kW"):
        question(frame.assign(power_kw=frame["power_kw"] * factor))


def test_power_in_watts_is_refused_and_megawatts_show_without_the_wind(frame):
    with pytest.raises(InputError, match="is in W"):
        question(frame.assign(power_kw=frame["power_kw"] * 1000))
    with pytest.warns(WindWarning, match="is in MW"):
        question(frame[["time"]].assign(power_kw=frame["power_kw"] / 1000))


def test_calms_stops_set_points_and_changes_of_capacity_are_no_unit_error(frame):
    for start in range(0, len(frame), 97):
        question(frame[start : start + 18])
    noise = np.random.default_rng(0).uniform(0, 1.5, 144)
    for power in (0.0, -3.0, noise, frame["power_kw"][:144].clip(upper=300)):
        question(frame[:144].assign(power_kw=power))
        question(frame[:144][["time"]].assign(power_kw=power))
    capacity = np.select([frame.index < 1000, frame.index < 2000], [CAPACITY / 100, 0], CAPACITY)
    question(frame.assign(power_kw=frame["power_kw"] * capacity / CAPACITY), capacity)
    question(frame, 0.0)
    question(frame, np.inf)
