import pandas as pd
import pytest

RUN = {"issue_time": ["2024-03-01 12:00"] * 2, "valid_time": ["2024-03-01 13:00", "2024-03-02 12:00"], "u": [1.5, -2]}


@pytest.mark.parametrize(
    ("header", "one", "two"),
    [
        ("issue_time,valid_time", "2024-03-01T12:00Z,2024-03-01T13:00Z", "2024-03-01T12:00Z,2024-03-02T12:00Z"),
        ("Time,Init time", "2024-03-01 13:00,2024-03-01 12:00", "2024-03-02 12:00,2024-03-01 12:00"),
        ("run,forecast_time", "2024030112,2024030113", "2024030112,2024030212"),
        ("issue_time,lead_hours", "2024-03-01 12:00,1", "2024-03-01 12:00,24"),
        ("issued,Lead time (min)", "2024-03-01 12:00,60", "2024-03-01 12:00,1440"),
        ("Run date,Run hour,forecast_hour", "2024-03-01,12,1", "2024-03-01,12,24"),
        ("date,hors", "2024030112,1", "2024030112,24"),
        ("valid_time,horizon", "2024-03-01 13:00,1h", "2024-03-02 12:00,24h"),
        ("time,step", "2024-03-01 12:00,0 days 01:00:00", "2024-03-01 12:00,1 days"),
    ],
)
def test_ways_to_give_issue_and_valid_times(read, header, one, two):
    assert read.table(f"{header},u\n{two},-2\n{one},1.5\n", weather=True) == RUN


def test_parquet_leads_as_durations(read):
    frame = pd.DataFrame({"issue_time": pd.Timestamp("2024-03-01 12:00Z"), "lead": pd.to_timedelta([1, 24], "h")})
    assert read.table(frame.assign(u=RUN["u"]).to_parquet(), weather=True) == RUN


def test_names_and_units_are_understood_and_other_numbers_kept(read):
    text = (
        "time;lat;model;V100 (km/h);U100 (km/h);t2m (K);Surface pressure (Pa);Cloud cover (%)\n"
        "2024-03-01 13:00;54,1;icon;-36;18;283,15;101300;99\n"
    )
    assert read.table(text, weather=True, timezone="Europe/Berlin") == {
        "valid_time": ["2024-03-01 12:00"],
        "temperature_c": [10],
        "pressure_hpa": [1013],
        "u100": [5],
        "v100": [-10],
        "cloud_cover": [99],
    }
    assert "known in advance" in read.notices(text, weather=True)


def test_forecasts_and_measurements_in_one_file_are_kept_apart(read):
    text = "date,pred_speed,pred_temp,wind_speed,rain,target\n2024-03-01 12:00,5,9,6,1,1.5\n"
    weather = {"valid_time": ["2024-03-01 12:00"], "wind_speed_ms": [5], "temperature_c": [9]}
    assert read.table(text, weather=True) == weather
    measured = read.table(text, columns={"power_kw": "target"}, units={"power_kw": "MW"})
    assert measured == {"time": ["2024-03-01 12:00"], "power_kw": [1500], "wind_speed_ms": [6]}


def test_measurements_never_pass_as_weather(read):
    text = "time,wind_speed_ms,power_kw\n2024-03-01 12:00,6,300\n"
    assert "--column" in read.refusal(text, weather=True)
    assert list(read.table(text, weather=True, columns={"wind_speed_ms": "wind_speed_ms"})) == [
        "valid_time",
        "wind_speed_ms",
    ]
    runs = "issue_time,lead,ws,ws_obs,power\n2024-03-01 12:00,1,5,6,300\n"
    assert list(read.table(runs, weather=True).items())[2:] == [("wind_speed_ms", [5])]
    assert "--weather" in read.refusal(runs)


def test_speeds_at_several_heights_are_all_kept_unless_one_is_chosen(read):
    text = "time,ws10 (km/h),ws100 (km/h),wd10,wd100\n2024-03-01 12:00,18,36,90,100\n"
    levels = {"wind_speed_ms_10": [5], "wind_speed_ms_100": [10], "wind_direction_deg_10": [90]}
    assert read.table(text, weather=True).items() >= levels.items()
    assert "--column wind_speed_ms" in read.refusal("time,ws a,ws b\n2024-03-01 12:00,5,8\n", weather=True)
    text = "time,ws10,ws100\n2024-03-01 12:00,5,8\n"
    table = read.table(text, weather=True, columns={"wind_speed_ms": "ws100"})
    assert (table["wind_speed_ms"], table["ws10"]) == ([8], [5])


def test_issue_times_are_not_lost_silently(read):
    text = "made,valid_time,u\n2024-03-01 00:00,2024-03-01 13:00,1\n2024-03-01 12:00,2024-03-01 13:00,2\n"
    assert read.table(text, weather=True)["issue_time"] == ["2024-03-01 00:00", "2024-03-01 12:00"]
    assert "issue_time" in read.refusal(text, weather=True, columns={"issue_time": "none"})
    assert "before" in read.refusal(text, weather=True, columns={"issue_time": "valid_time", "valid_time": "made"})
    text = "made,time,u\n2024-03-01 00:00,2024-03-01 13:00,1\n"
    assert "--column issue_time" in read.refusal(text, weather=True)


def test_an_empty_issue_time_column_means_none(read):
    table = read.table("issue_time,valid_time,u\n,2024-03-01 13:00,1\n", weather=True)
    assert table == {"valid_time": ["2024-03-01 13:00"], "u": [1]}


def test_sources_are_kept_apart(read):
    run = "2024-03-01T12:00Z,2024-03-01T13:00Z"
    text = f"source,issue_time,valid_time,u120,v120\nicon,{run},1,2\nifs,{run},3,4\n,{run},5,6\n"
    table = read(text, weather=True).frame()
    assert list(table) == ["source", "issue_time", "valid_time", "u120", "v120"]
    assert dict(zip(table["source"], table["u120"], strict=True)) == {"default": 5, "icon": 1, "ifs": 3}


def test_an_export_with_an_undated_source_and_a_vendor_reads_back(read):
    text = (
        "source,issue_time,valid_time,u100,v100,power_kw,wind_speed_ms_80\n"
        + "".join(f"era5,,2024-03-01T1{hour}:00Z,1,2,,\n" for hour in range(4))
        + "vendor,2024-03-01T12:00Z,2024-03-01T13:00Z,,,300,7\n"
    )
    table = read(text, weather=True).frame()
    assert list(table) == ["source", "issue_time", "valid_time", "power_kw", "wind_speed_ms_80", "u100", "v100"]
    assert table.count().tolist() == [5, 1, 5, 1, 1, 4, 4]


@pytest.mark.parametrize("header", ["Power [MW]", "forecast_mw"])
def test_power_alone_is_a_vendors_forecast(read, header):
    assert read.table(f"valid_time,{header}\n2024-03-01 12:00,1.5\n", weather=True)["power_kw"] == [1500]


def test_a_grid_needs_the_weather_flag_and_a_place(read):
    assert "--weather" in read.refusal(b"GRIB" + bytes(20))
    assert "--latitude" in read.refusal(b"GRIB" + bytes(20), weather=True)
