import pandas as pd
import pytest


def stamped(stamps, header="time", preamble=""):
    return f"{preamble}{header};speed\n" + "".join(f"{stamp};{n % 50 / 2}\n" for n, stamp in enumerate(stamps))


def hours(start, count, form="%Y-%m-%d %H:%M", step="h"):
    return list(pd.date_range(start, periods=count, freq=step).strftime(form))


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-01-31T13:50:00Z", "2024-01-31 13:50:00.000", "2024/1/31 13:50", "2024.01.31 13:50:00 UTC"),
        *("2024-01-31T19:20+05:30", "2024-01-31T08:50-05:00", "2024-01-31 08:50:00-0500", "2024-01-31 14:50+01"),
        *("2024-01-31 14:50 CET", "2024-01-31 21:50 GMT+8", "2024-01-31_13-50-00", "2024-01-31 13:49:59.998"),
        *("31/01/2024 13:50", "31.01.2024 13.50", "31-1-2024, 13h50", "31.01.2024 13:50 Uhr", "1/31/2024 1:50 PM"),
        *("31-Jan-24 13:50", "Jan 31, 2024 1:50:00 p.m.", "31 de enero de 2024 13:50", "13:50 31/01/2024"),
        *("Wed, 31 Jan 2024 14:50:00 +0100", "Wed Jan 31 13:50:00 2024", "31JAN2024:13:50:00"),
        *("2024年1月31日 13时50分", "2024/1/31 下午1:50", "202401311350", "20240131135000", "20240131T135000Z"),
        *("20240131 1350", "45322.576389", "45322,5764", "1706709000", "1706709000000", "1706709000000000000"),
    ],
)
def test_forms_of_one_instant(read, stamp):
    assert list(read(stamped([stamp])).tables[""]["time"]) == [pd.Timestamp("2024-01-31 13:50Z")]


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Fecha;Hora", ["31/01/2024;23:00", "31/01/2024;24:00"]),
        ("Time;Date", ["11:00 PM;1/31/2024", "12:00 AM;2/1/2024"]),
        ("Date;Time", ["2024-01-31 00:00:00;23:00:00", "2024-02-01 00:00:00;00:00:00"]),
        ("Datum;Stunde", ["31.01.2024;23", "31.01.2024;24"]),
        ("Date;Time", ["45322;0.958333", "45323;0"]),
        ("YYYYMMDD;HH", ["20240131;23", "20240131;24"]),
        ("Date;Time", ["20240131;2300", "20240201;0"]),
        ("Year;Month;Day;Hour;Minute", ["2024;1;31;23;0", "2024;2;1;0;0"]),
        ("年;月;日;时", ["2024;1;31;23", "2024;2;1;0"]),
        ("Year;DOY;HHMM", ["2024;31;2300", "2024;31;2400"]),
        ("MESS_DATUM", ["2024013123", "2024020100"]),
        ("time", ["2024-01-31 23:00", "2024-02-01"]),
        ("time;Year;Hour", ["2024-01-31 23:00;2024;23", "2024-02-01 00:00;2024;0"]),
        ("Local time;Time (UTC)", ["2024-02-01 00:00;2024-01-31 23:00", "2024-02-01 01:00;2024-02-01 00:00"]),
        ("Start time;End time", ["2024-01-31 22:00;2024-01-31 23:00", "2024-01-31 23:00;2024-02-01 00:00"]),
    ],
)
def test_times_over_several_columns(read, header, stamps):
    assert read.table(stamped(stamps, header))["time"] == ["2024-01-31 23:00", "2024-02-01 00:00"]


def test_rival_time_columns_are_refused(read):
    text = stamped(["2024-01-31 22:00;2024-01-31 23:00"], "Logger time;PC time")
    assert "--column time=HEADER" in read.refusal(text)
    assert read.table(text, columns={"time": "PC time"})["time"] == ["2024-01-31 23:00"]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M", "%y-%m-%d %H:%M"])
@pytest.mark.parametrize(("start", "count"), [("2024-02-01", 72), ("2024-02-01", 12 * 24 + 1), ("2023-12-20", 900)])
def test_day_and_month_are_settled_by_the_whole_file(read, form, start, count):
    assert read.table(stamped(hours(start, count, form)[::-1]))["time"] == hours(start, count)


def test_dates_that_stay_ambiguous_are_refused(read):
    day = stamped(hours("2024-02-01", 24, "%d/%m/%Y %H:%M"))
    assert "--date-order dmy" in read.refusal(day)
    assert read.table(day, date_order="mdy")["time"][0] == "2024-01-02 00:00"
    assert "--date-order" in read.refusal(stamped(hours("2024-01-01", 12, "%d/%m/%Y", "MS")))
    mixed = hours("2024-01-13", 30, "%d/%m/%Y %H:%M") + hours("2024-01-15", 30, "%m/%d/%Y %H:%M")
    assert "day first" in read.refusal(stamped(mixed))


def test_one_mistyped_date_does_not_turn_the_rest(read):
    stamps = hours("2024-02-01", 96, "%m/%d/%Y %H:%M")
    stamps[50] = "22/03/2024 02:00"
    assert read.table(stamped(stamps))["time"][-1] == "2024-02-04 23:00"


def test_other_files_of_the_same_header_settle_the_order(read):
    files = [read.write(stamped(hours(f"2024-02-{day}", 2, "%d/%m/%Y %H:%M")), f"{day}.csv") for day in (12, 13)]
    assert read.table(files)["time"][0] == "2024-02-12 00:00"


def test_the_zone_is_the_stamps_then_the_option_then_the_file_then_utc(read):
    def first(stamp, **options):
        return read.table(stamped([stamp], preamble="# Time zone: UTC+3\n"), **options)["time"][0][-5:]

    assert first("2024-01-31 12:00+01:00", timezone="+02:00") == "11:00"
    assert first("2024-01-31 12:00", timezone="+02:00") == "10:00"
    assert first("2024-01-31 12:00") == "09:00"
    assert read.table(stamped(["2024-01-31 12:00"], "Time (UTC-4)"))["time"] == ["2024-01-31 16:00"]
    assert "read as UTC" in read.notices(stamped(["2024-01-31 12:00"]))


def test_zones_that_are_not_clear_are_refused(read):
    assert "--timezone" in read.refusal(stamped(["2024-01-31 12:00"], preamble="Time zone: Romance Standard Time\n"))
    assert "--timezone" in read.refusal(stamped(["2024-01-31 12:00 CST"]))
    assert "--timezone" in read.refusal(stamped(["2024-01-31 12:00+01:00", "2024-01-31 13:00"]))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe", "Europe/Dublin"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes_keep_every_row(read, zone, direction):
    times = pd.date_range("2018-01-01", "2018-12-31", freq="30min", tz="UTC")
    rows = [f"{stamp},{n}\n" for n, stamp in enumerate(times.tz_convert(zone).tz_localize(None).astype(str))]
    table = read("time,power\n" + "".join(rows[::direction]), timezone=zone).tables[""]
    assert (table["time"] == times).all()
    assert table["power_kw"].is_monotonic_increasing


def test_the_repeated_hour_with_a_gap_sorted_or_for_two_turbines(read):
    def powers(clocks):
        text = "time,power\n" + "".join(f"2024-10-27 {clock},{n}\n" for n, clock in enumerate(clocks.split()))
        table = read.table(text, timezone="Europe/Paris")
        return {time[-5:]: power for time, power in zip(table["time"], table["power_kw"], strict=True)}

    assert powers("01:30 02:30 02:00 02:30 03:00") == {"23:30": 0, "00:30": 1, "01:00": 2, "01:30": 3, "02:00": 4}
    assert powers("02:00 02:00 02:30 02:30") == {"00:00": 0, "01:00": 1, "00:30": 2, "01:30": 3}
    text = "turbine,time,power\n" + "".join(f"{t},2024-10-27 02:00,{p}\n" for p, t in enumerate("ABAB"))
    assert read.table(text, timezone="Europe/Paris", turbines="sum")["power_kw"] == [1, 5]


def test_times_that_the_clock_skips_are_rejected(read):
    reading = read(stamped(hours("2024-03-31", 5)), timezone="Europe/Paris")
    assert list(reading.rejected["line"]) == [4]
    assert "+01:00" in " ".join(reading.notices)


def test_implausible_years_are_refused(read):
    assert "3024" in read.refusal(stamped(f"3024-01-31 0{hour}:00" for hour in range(5)))
    assert "1900" in read.refusal(stamped(hours("1900-01-01", 5)))


@pytest.mark.parametrize("wrong", ["2124-01-01 05:00", "2042-01-01 05:00", "2025-01-01 05:00", "1970-01-01 00:00"])
def test_one_wrong_stamp_is_rejected_and_stretches_nothing(read, wrong):
    stamps = hours("2024-01-01", 30)
    stamps[5] = wrong
    reading = read(stamped(stamps))
    assert list(reading.rejected["line"]) == [7]
    assert reading.tables[""]["time"].dt.year.unique().tolist() == [2024]


def test_measurements_from_the_future_are_rejected_however_many(read):
    reading = read(stamped(hours("2024-01-01", 5) + hours("2099-01-01", 9)))
    assert (len(reading.frame()), set(reading.rejected["reason"])) == (5, {"in the future"})
    assert "--weather" in read.notices(stamped(hours("2099-01-01", 9)))


def test_a_long_outage_is_kept_but_a_span_past_the_limits_is_not(read):
    assert len(read.table(stamped(hours("2020-01-01", 30) + hours("2024-01-01", 30)))["time"]) == 60
    assert "60 years" in read.refusal(stamped(hours("1960-01-01", 30) + hours("2024-01-01", 30)))
    seconds = [stamp for year in ("2020", "2024") for stamp in hours(year, 30, "%Y-%m-%d %H:%M:%S", "s")]
    assert "--resample" in read.refusal(stamped(seconds))


def test_repeated_stamps(read):
    rows = [f"{stamp},5\n" for stamp in hours("2024-01-01", 20)]
    text = "time,speed\n" + "".join(rows * 2)
    assert len(read.table(text)["time"]) == 20
    assert read(text).rejected.empty
    corrected = [row.replace(",5", ",6") for row in rows]
    assert read.table(text + "".join(corrected[:2]))["wind_speed_ms"][:3] == [6, 6, 5]
    assert "2 times repeated with different values" in read.notices(text + "".join(corrected[:2]))
    assert "3 of 20 times are repeated" in read.refusal(text + "".join(corrected[:3]))


def test_a_twelve_hour_clock_is_named_as_the_cause(read):
    assert "AM or PM" in read.refusal(stamped(hours("2024-01-01", 24, "%Y-%m-%d %I:%M")))


def test_files_with_different_columns_join(read):
    files = [
        read.write(f"time,{name}\n2024-01-01 00:00,{n}\n", f"{name}.csv") for n, name in enumerate(["speed", "power"])
    ]
    assert read.table(files) == {"time": ["2024-01-01 00:00"], "power_kw": [1], "wind_speed_ms": [0]}


def test_resampling_stamps_the_end_and_averages_directions_as_angles(read):
    values = ["4,350", "6,30", "-5,90", "8,110", "9,0"]
    text = "time,speed,dir\n" + "".join(f"2024-01-01 00:{5 * n:02},{row}\n" for n, row in enumerate(values))
    expected = {
        "time": ["2024-01-01 00:10", "2024-01-01 00:20"],
        "wind_speed_ms": [5, 8],
        "wind_direction_deg": [10, 100],
    }
    assert read.table(text, stamps="start", resample="10min") == expected
    assert read.table(text, resample="10min")["wind_speed_ms"] == [4, 6, 8.5]
    assert "longer than --resample" in read.refusal(text, resample="1min")


def test_stamps_off_the_grid_are_rounded_or_reported(read):
    jittered = ["2024-01-01 00:00:01", "2024-01-01 00:09:59", "2024-01-01 00:20:00"]
    assert read.table(stamped(jittered))["time"] == hours("2024-01-01", 3, step="10min")
    assert "1 time off the 1h grid" in read.notices(stamped([*hours("2024-01-01", 9), "2024-01-01 03:17"]))
