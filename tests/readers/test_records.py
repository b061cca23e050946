import pandas as pd
import pytest

from wind.core.errors import InputError, WindWarning
from wind.readers import ReaderOptions, read_availability, read_forecasts, read_frame
from wind.readers.log import NoRowsError


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def test_availability_in_local_time_and_megawatts(read):
    path = read.write(
        "Outages\nStart date;Start time;End;Installed (MW);Available (MW);Known from;Kind;Reason\n"
        "02.03.2024;08:00;13.03.2024 16:00;2,05;0;;;gearbox\n"
        "04.04.2024;08:00;05.04.2024 00:00;2,05;1,5;01.04.2024 12:00;Limit;grid\n"
    )
    table = read_availability(path, ReaderOptions(timezone="Europe/Paris", date_order="dmy"))
    assert table.to_numpy().tolist() == [
        [utc("2024-03-02 07:00"), utc("2024-03-13 15:00"), 0, pd.NaT, "outage"],
        [utc("2024-04-04 06:00"), utc("2024-04-04 22:00"), 1500, utc("2024-04-01 10:00"), "limit"],
    ]


def test_availability_with_named_columns_and_shares(read):
    path = read.write("a,b,c\n2024-03-02,2024-03-03,50\n")
    with pytest.raises(InputError, match="--column start=HEADER"):
        read_availability(path)
    options = ReaderOptions(columns={"start": "a", "end": "b", "available_kw": "c"}, units={"available_kw": "%"})
    assert read_availability(path, options, 2000)["available_kw"].tolist() == [1000]
    with pytest.raises(InputError, match="--capacity-kw"):
        read_availability(path, options)


@pytest.mark.parametrize(
    "row", ["2024-03-04,2024-03-55,0", "2024-03-04,,0", "2024-03-04,2024-03-05,half", "2024-03-05,2024-03-04,0"]
)
def test_no_row_of_availability_is_dropped(read, row):
    with pytest.raises(InputError, match=r"data\.csv: (line 3|Row 2)"):
        read_availability(read.write(f"start,end,available_kw\n2024-03-02,2024-03-03,0\n{row}\n"))


def test_an_emptied_list_of_outages_has_no_rows(read):
    with pytest.raises(NoRowsError):
        read_availability(read.write("start,end,available_kw\n"))


def test_forecasts_keep_their_columns_and_repeats(read):
    text = "run;lead;model;P50\n;h;;MW\n2024-03-01 12:00;1;a;1,5\n2024-03-01 12:00;1;b;-9999\n"
    table = read_forecasts(read.write(text)).frame()
    assert list(table) == ["issue_time", "valid_time", "model", "P50 (MW)"]
    assert table.fillna(0).iloc[:, 1:].to_numpy().tolist() == [
        [utc("2024-03-01 13:00"), "a", 1.5],
        [utc("2024-03-01 13:00"), "b", 0],
    ]


def test_a_frame_for_python_comes_with_warnings(read):
    path = read.write("turbine,time,power (MW)\nA,2024-03-01 12:00,1\nB,2024-03-01 12:00,2\n")
    with pytest.warns(WindWarning, match="read as UTC"):
        table = read_frame(path, turbines="each")
    assert table[["turbine", "power_kw"]].to_dict("index") == {
        0: {"turbine": "A", "power_kw": 1000},
        1: {"turbine": "B", "power_kw": 2000},
    }
