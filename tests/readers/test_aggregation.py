"""Rows whose meaning depends on their neighbours."""

import numpy as np
import pandas as pd
import pytest

from wind.readers import ReaderOptions, read_forecasts


def rows(header, times, values):
    lines = [f"{time:%Y-%m-%d %H:%M},{value}" for time, value in zip(times, values, strict=True)]
    return "\n".join([header, *lines, ""])


def every(step, count, first="2024-03-01"):
    return pd.date_range(first, periods=count + 1, freq=step)[1:]


def test_a_row_that_straddles_two_intervals_counts_in_each_by_its_overlap(read):
    table = read.table(rows("time,power_kw", every("10min", 7), [300, 600, 0, 90, 30, 60, 999]), resample="15min")
    assert table["power_kw"] == [400, 200, 70, 50]
    assert table["time"][-1] == "2024-03-01 01:00"


@pytest.mark.parametrize("steps", [("1h", "15min"), ("15min", "1h"), ("10min", "15min")])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_energy_is_divided_by_its_own_interval_when_the_step_changes(read, steps, stamps):
    lengths = pd.to_timedelta(np.repeat(steps, 20))
    ends = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.cumsum(lengths))
    power = np.tile([600, 120], 20)
    text = rows("time,Energy (kWh)", ends - lengths if stamps == "start" else ends, power * lengths.seconds / 3600)
    assert read.table(text, stamps=stamps) == {"time": list(ends.strftime("%F %H:%M")), "power_kw": list(power)}
    assert f"the step changes from {steps[0]} to {steps[1]}" in read.notices(text, stamps=stamps)


def test_missing_rows_do_not_lengthen_the_row_after_them(read):
    times = every("10min", 40).delete([20, 22, 24, 30, 31])
    assert set(read.table(rows("time,Energy (kWh)", times, [10, 20] * 17 + [10]))["power_kw"]) == {60, 120}


def test_a_few_hours_of_steady_energy_are_no_meter(read):
    text = rows("time,Energy (kWh)", every("10min", 3), [330, 331, 332])
    assert read.table(text, capacity_kw=2000)["power_kw"] == [1980, 1986, 1992]


def test_a_row_that_spans_several_steps_gives_each_its_mean(read):
    spans = [("00:00", "00:15", 1), ("00:15", "00:30", 2), ("00:30", "01:15", 9), ("01:15", "01:30", 4)]
    text = "start,end,Energy (kWh)\n" + "".join(f"2024-03-01 {a},2024-03-01 {b},{kwh}\n" for a, b, kwh in spans)
    assert read.table(text)["power_kw"] == [4, 8, 12, 12, 12, 16]
    assert "1 row with an interval of several steps" in read.notices(text)


def test_a_turbine_without_any_power_is_named_and_can_be_skipped(read):
    text = "time,turbine,power_kw\n" + "".join(
        f"2024-03-01 00:{m}0,{t},{kw}\n" for m in (1, 2) for t, kw in [("A", 5), ("B", ""), ("C", 7)]
    )
    assert "none of 'B'" in read.refusal(text, turbines="sum")
    assert read.table(text, turbines="sum", skip_turbines=["b"])["power_kw"] == [12, 12]


@pytest.mark.parametrize("capacity_kw", [None, 2000])
def test_negative_production_is_refused_until_its_sign_is_given(read, capacity_kw):
    text = rows("time,Active power (kW)", every("10min", 5), [-900, -1500, -400, 4, -700])
    assert "--unit power_kw=-kW" in read.refusal(text, capacity_kw=capacity_kw)
    assert read.table(text, capacity_kw=capacity_kw, units={"power_kw": "-kW"})["power_kw"] == [900, 1500, 400, -4, 700]
    idle = rows("time,Active power (kW)", every("10min", 5), [-9, -15, -4, -12, -7])
    assert "negative" not in read.notices(idle, capacity_kw=capacity_kw).replace(str(read.folder), "")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2015-03-08", [1, 2, *range(4, 25)]),
        ("2015-03-08", [1, *range(3, 25)]),
        ("2015-03-08", range(1, 24)),
        ("2015-11-01", [1, 2, *range(2, 25)]),
        ("2015-11-01", [1, *range(1, 25)]),
        ("2015-11-01", range(1, 26)),
        ("2015-11-01", ["01:00", "02:00", *(f"{hour:02}:00" for hour in range(2, 25))]),
        ("2015-11-01", [1, "2A", "2B", *range(3, 25)]),
    ],
)
@pytest.mark.parametrize("header", ["Hour Ending", "HE"])
def test_hours_that_are_named_by_their_end_all_arrive_when_clocks_change(read, day, hours, header):
    text = f"Date,{header},power_kw\n" + "".join(f"{day},{hour},{place}\n" for place, hour in enumerate(hours))
    ends = pd.Timestamp(day, tz="America/Chicago").tz_convert("UTC") + pd.to_timedelta(range(1, len(hours) + 1), "h")
    expected = {"time": list(ends.strftime("%F %H:%M")), "power_kw": list(range(len(hours)))}
    assert read.table(text, timezone="America/Chicago") == expected


def test_a_day_of_25_hours_needs_a_zone(read):
    text = "Date,Hour Ending,power_kw\n" + "".join(f"2015-11-01,{hour},5\n" for hour in range(1, 26))
    assert "--timezone" in read.refusal(text)


@pytest.mark.parametrize(
    ("preamble", "header", "first"),
    [
        ("", "Interval Start", "00:20"),
        ("Time stamps mark the start of the averaging interval\n", "time", "00:20"),
        ("Time stamps mark the end, not the start of each interval\n", "time", "00:10"),
        ("Mast 7;Time base: UTC -0,5 h;Timestamps indicate the beginning of each period\n", "time", "00:50"),
    ],
)
def test_what_a_file_says_of_its_stamps_counts(read, preamble, header, first):
    text = preamble + rows(f"{header},power_kw", every("10min", 3), [1, 2, 3])
    assert read.table(text)["time"][0] == f"2024-03-01 {first}"


def test_interval_start_is_the_name_of_a_time(read):
    assert read.table("Interval Start,power_kw\n45364.0,1\n45364.25,2\n")["time"][0] == "2024-03-13 06:00"
    assert "no data rows" in read.refusal("Interval Start,power_kw\n")


def test_a_vendors_interval_starts_are_moved_to_the_ends_within_each_run(read):
    runs = [f"2024-03-01 00:{issued},2024-03-01 0{hour}:{issued},5\n" for issued in ("00", "15") for hour in (1, 2)]
    path = read.write("issue_time,Interval Start,point\n" + "".join(runs))
    assert list(read_forecasts(path).frame()["valid_time"].dt.strftime("%H:%M")) == ["02:00", "03:00", "02:15", "03:15"]
    assert read_forecasts(path, ReaderOptions(stamps="end")).frame()["valid_time"][0].hour == 1
