"""Layouts of grid operators, meters and lists of outages."""

import pytest

from wind.readers import read_availability

HOURS = range(1, 25)


@pytest.mark.parametrize(
    ("names", "first", "last"),
    [
        ([f"{hour - 1}:00" for hour in HOURS], "13 00:00", "14 23:00"),
        ([f"{hour % 24:02}:00:00" for hour in HOURS], "13 01:00", "15 00:00"),
        ([f"{hour - 1:02}:00-{hour % 24:02}:00" for hour in HOURS], "13 01:00", "15 00:00"),
        ([f"HE{hour:02}" for hour in HOURS], "13 01:00", "15 00:00"),
        ([str(period) for period in range(1, 49)], "13 00:30", "15 00:00"),
    ],
)
def test_a_row_for_each_day(read, names, first, last):
    count = len(names)
    days = [f"{13 + day}.03.2024;" + ";".join(f"{day * count + n},5" for n in range(count)) + ";999" for day in (0, 1)]
    text = "\n".join(["Date;" + ";".join(names) + ";Total", *days, ""])
    assert "a row for each day" in read.refusal(text)
    table = read.table(text, units={"power_kw": "MW"})
    assert table["power_kw"] == [1000 * n + 500 for n in range(2 * count)]
    assert (table["time"][0], table["time"][-1]) == (f"2024-03-{first}", f"2024-03-{last}")
    assert read.table(f"Wind feed-in [MW]\n{text}") == table


def test_a_row_for_each_day_may_have_a_row_of_units_and_its_date_last(read):
    text = "".join(f"{hour}:00," for hour in HOURS) + "Date\n" + "MW," * 24 + "\n" + "5," * 24 + "2024-03-13\n"
    assert read.table(text, units={"power_kw": "MW"})["power_kw"] == [5000] * 24


def test_a_day_with_more_values_than_times_is_refused(read):
    text = "Date," + ",".join(f"{hour}:00" for hour in HOURS) + "\n2024-10-27" + ",5" * 25
    assert "line 2 has more values" in read.refusal(text, units={"power_kw": "MW"})


def test_a_unit_in_a_title_counts_between_letters_of_another_script(read):
    text = "単位[MW平均]\ntime,火力,風力発電値A,風力出力制御量\n2024-03-01 00:30,9000,418,0\n"
    assert read.table(text, columns={"power_kw": "風力発電値A"})["power_kw"] == [418_000]


def test_power_whose_header_says_forecast_needs_no_issue_time(read):
    text = "time,Forecast wind (MW),Actual wind (MW)\n2024-03-01 00:00,3,4\n"
    assert read.table(text, weather=True, columns={"power_kw": "Forecast wind (MW)"})["power_kw"] == [3000]
    assert "without --weather" in read.refusal(text, weather=True, columns={"power_kw": "Actual wind (MW)"})


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("100,NEM12,202401010000,A,B\n200,X,E1,E1,E1,N1,1,kWh,30,\n", "NEM12"),
        ("UNA:+.? 'UNB+UNOC:3+1:500'\n", "EDIFACT"),
        ('<?xml version="1.0"?>\n<a>1</a>\n', "XML"),
    ],
)
def test_a_layout_that_is_not_supported_is_refused_by_its_name(read, text, name):
    assert name in read.refusal(text).replace(str(read.folder), "")


TIMES = "2024-03-01 06:00,2024-03-01 09:00"


@pytest.mark.parametrize(
    "text",
    [
        f"Outage start,Outage end,Available power (kW),Reason\n{TIMES},7,Gearbox oil change\n",
        f"start, end, available kw, known from\n{TIMES.replace(',', ', ')}, 7, 2024-03-01 01:00\n",
        f'start,end,available_kw,comment\n{TIMES},7,"Crane on T3,\nthen T4, T5 and 6, maybe"\n',
        f'start,end,comment,available_kw\n{TIMES},"Crane\n",7\n',
        f'start,end,comment,available_kw\n{TIMES},"Crane\n\n""B"" on 2024-01-02, 10:00\nlater",7\n',
    ],
)
def test_outages_with_blanks_in_headers_and_line_breaks_in_comments(read, text):
    [outage] = read_availability(read.write(text)).itertuples()
    assert (outage.start.hour, outage.end.hour, outage.available_kw) == (6, 9, 7)


QUOTED = '"Date and time","Wind speed (m/s)"\n"2024-03-01 00:10","5,1"\n"2024-03-01 00:20","5,2"\n'


@pytest.mark.parametrize(
    "text",
    [
        f'"","Mast 7"\n"","80 m"\n{QUOTED}',
        f'"","Time and wind speed"\n{QUOTED.replace("Date and time", "")}',
        f'"Site","Mast 7"\n{QUOTED}'.replace('"', '""'),
        "".join('"' + line.replace('"', '""') + '"\n' for line in f'"Site","Mast 7"\n{QUOTED}'.splitlines()),
    ],
)
def test_every_cell_in_quotes_once_or_twice(read, text):
    assert read.table(text) == {"time": ["2024-03-01 00:10", "2024-03-01 00:20"], "wind_speed_ms": [5.1, 5.2]}
