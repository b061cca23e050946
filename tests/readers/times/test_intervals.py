import pandas as pd
import pytest

ZONE = "Europe/Berlin"
DAY, CLOCK = "%d.%m.%Y", "%H:%M"
FORMS = {
    "clocks": ("Datum;Anfang;Ende", f"{{0:{DAY};{CLOCK}}};{{1:{CLOCK}}}"),
    "stamps": ("Datum von;Datum bis", f"{{0:{DAY} {CLOCK}}};{{1:{DAY} {CLOCK}}}"),
    "four columns": ("Start date;Start time;End date;End time", f"{{0:{DAY};{CLOCK}}};{{1:{DAY};{CLOCK}}}"),
    "range": ("MTU", f"{{0:{DAY} {CLOCK}}} - {{1:{DAY} {CLOCK}}} (CET/CEST)"),
    "labelled range": ("MTU (CET/CEST)", "{0:%d/%m/%Y %H:%M:%S (%Z)} - {2:%d/%m/%Y %H:%M:%S (%Z)}"),
    "range of clocks": ("Date;Hours", f"{{0:{DAY};{CLOCK}}} - {{1:{CLOCK}}}"),
    "tight range": ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
    "ISO": ("interval", "{0:%Y-%m-%dT%H:%M%z}/{2:%Y-%m-%dT%H:%M%z}"),
    "periods": ("Date;Period", "{0:%Y-%m-%d};{3}"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("day", "step"), [("2024-03-30", "1h"), ("2024-10-26", "15min")])
def test_an_interval_is_stamped_with_its_end_across_clock_changes(read, form, day, step):
    header, row = FORMS[form]
    length = pd.Timedelta(step)
    starts = pd.date_range(day, periods=pd.Timedelta("70h") // length, freq=step, tz=ZONE)
    periods = (starts - starts.normalize()) // length + 1
    # The second field is the end as a writer gets it by adding to the clock.
    rows = [row.format(t, t.tz_localize(None) + length, t + length, n) for t, n in zip(starts, periods, strict=True)]
    text = f"{header};power\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(rows))
    reading = read(text, **({} if "CET" in header + row else {"timezone": ZONE}))
    assert list(reading.frame()["time"]) == list(starts + length)
    assert reading.frame()["power_kw"].is_monotonic_increasing
    assert reading.files[0].stamps.startswith("the end of each")


def test_energy_follows_a_change_of_resolution(read):
    ranges = [f"0{h}:00 - 0{h + 1}:00" for h in range(3)] + ["03:00 - 03:15", "03:15 - 03:30", "03:30 - 03:45"]
    text = "time,Energy (kWh)\n" + "".join(f"2024-03-01 {clocks},{5 + n % 2}\n" for n, clocks in enumerate(ranges))
    assert read.table(text)["power_kw"] == [5, 6, 5, 24, 20, 24]
    assert "--stamps start" in read.refusal(text, stamps="start")


def test_periods_need_their_length_and_a_long_day_its_zone(read):
    def day(count):
        return "date,period,power\n" + "".join(f"2024-10-27,{n + 1},5\n" for n in range(count))

    assert "whole day" in read.refusal(day(7))
    assert "--timezone" in read.refusal(day(50))


def test_a_column_of_zones_is_not_ignored(read):
    assert "--timezone" in read.refusal("time,Time zone,power\n2024-03-01 00:00,EST,5\n")
    assert read.table("time,tz,power\n2024-03-01 01:00,Europe/Paris,5\n")["time"] == ["2024-03-01 00:00"]


def test_a_lone_start_stays_as_written_with_a_notice(read):
    text = "Start time,power\n2024-03-01 00:00,5\n"
    assert read.table(text)["time"] == ["2024-03-01 00:00"]
    assert "--stamps start" in read.notices(text)


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["Dec 31, 11:00 pm", "Jan 1, 12:00 am"]),
        ("time", ["31-Dec 23:00", "01-Jan 00:00"]),
        ("time", ["12/31 23:00", "01/01 00:00"]),
        ("Month;Day;Hour", ["12;31;23", "1;1;0"]),
    ],
)
def test_dates_without_a_year_need_a_start_date(read, header, stamps):
    text = f"{header};power\n" + "".join(f"{stamp};5\n" for stamp in stamps)
    assert "--start-date" in read.refusal(text)
    assert read.table(text, start_date="2023-01-01", date_order="mdy")["time"] == [
        "2023-12-31 23:00",
        "2024-01-01 00:00",
    ]


@pytest.mark.parametrize(
    ("above", "hour"),
    [
        ("latitude,longitude,utc_offset_seconds,timezone\n54.5,9.25,7200,Europe/Berlin\n\n", "10:00"),
        ("Source,City,Time Zone,Local Time Zone\nNSRDB,-,0,-7\n", "12:00"),
        ("SiteID,1,Site Timezone,-6,Data Timezone,-1,Longitude,-101.5\n", "13:00"),
        ("Dates: 15Jan2024 (last updated 11:41:00) Pacific Time\n", "20:00"),
        ("Dates (month/day/year): 01/15/2024 through 01/17/2024 in UTC\n", "12:00"),
        ("time: Date and Time (CET)\n", "11:00"),
    ],
)
def test_the_zone_in_a_preamble(read, above, hour):
    text = f"{above}time,power\n2024-01-15 12:00,5\n"
    assert read.table(text)["time"] == [f"2024-01-15 {hour}"]
    assert "no time zone" not in read.notices(text)
