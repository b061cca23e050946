import numpy as np
import pytest


def table(header, *rows, above="", below=""):
    lines = "".join(f"2024-03-01 {n // 6:02}:{n % 6}0,{row}\n" for n, row in enumerate(rows))
    return f"{above}time,{header}\n{lines}{below}"


@pytest.mark.parametrize(
    ("above", "header", "below", "source"),
    [
        ("wdsp: - Mean Wind Speed (knot)\n", "WDSP", "", "legend"),
        ("# F10 = Wind speed (in knots) over the last hour;\n", "F10", "", "legend"),
        ("WS50M     Wind Speed at 50 Meters (kt)\n", "WS50M", "", "legend"),
        ("# Units: time in UTC, speed in knots, other in m/s\n", "speed", "", "legend"),
        ("speed,knots\n\n", "speed", "", "title or notes"),
        ("Harbour winds in knots, gusts in mph\n", "speed", "", "title or notes"),
        ("", "speed", "All speeds are in knots\n", "title or notes"),
        ("", "speed\n,Knots", "", "unit row"),
    ],
)
def test_a_unit_outside_the_header(read, above, header, below, source):
    reading = read(table(header, 9, 18, above=above, below=below))
    assert reading.frame()["wind_speed_ms"].tolist() == pytest.approx([4.63, 9.26])
    assert reading.files[0].columns[-1].unit_source == source


@pytest.mark.parametrize("unit", ["miles-per-hour", "Miles per hour", "mp/h", "Miles/hour"])
def test_spellings_of_miles_per_hour(read, unit):
    for text in (table(f"speed\n,{unit}", 10), table(f"speed {unit}", 10), table("speed", 10, above=f"In {unit}\n")):
        assert read.table(text)["wind_speed_ms"] == [4.4704]


@pytest.mark.parametrize(
    "above", ["Hill, a 2 MW turbine", "V90-2.0MW", "Power: 2.05 MW", "Rated power (MW): 2", "Size [MW];2", "48-MW farm"]
)
def test_a_fact_about_the_site_is_not_a_unit(read, above):
    assert read.table(table("Power", 300, above=f"{above}\n"))["power_kw"] == [300]


def test_titles_yield_to_headers_and_must_agree(read):
    assert read.table(table("Power (kW)", 300, above="Values in MW\n"))["power_kw"] == [300]
    assert "--unit power_kw" in read.refusal(table("Power", 300, above="Values in MW\nor in kW\n"))
    assert read.table(table("speed,temp", "5,50", above="Temperatures in °F\n"))["temperature_c"] == [10]


def test_a_legend_says_what_an_abbreviation_is(read):
    above = "RH : Precipitation (in 0.1 mm)\nP : Air pressure (in 0.1 hPa) at sea level\nU : Relative humidity (%)\n"
    got = read.table(table("speed,RH,P,U", "5,12,10095,87", above=above))
    assert list(got.items())[1:] == [("wind_speed_ms", [5]), ("pressure_hpa", [1009.5]), ("humidity_pct", [87])]


def test_an_abbreviation_that_looks_like_a_time_is_none_if_the_legend_says_so(read):
    text = "TS     Earth Skin Temperature (C)\nYEAR,DOY,WS10M,TS\n2024,10,3.1,3.12\n"
    assert read.table(text) == {"time": ["2024-01-10 00:00"], "wind_speed_ms": [3.1]}
    assert read.table("YEAR,DOY,HR,WS10M,TS\n2024,10,7,3.1,3.12\n")["time"] == ["2024-01-10 07:00"]


def test_short_headers_need_support_from_their_values(read):
    speeds = np.random.default_rng(0).uniform(4, 12, 40).round(1)

    def beside(header, values):
        return table(f"speed,{header}", *(f"{speed},{value:.1f}" for speed, value in zip(speeds, values, strict=True)))

    assert len(read.table(beside("P", speeds**3))["power_kw"]) == 40
    assert "power or pressure" in read.refusal(beside("P", 10_000 + speeds))
    assert "does not rise with the wind" in read.refusal(beside("P", speeds[::-1]))
    assert "as rain is" in read.notices(beside("RH", (speeds > 11) * 4))
    assert "too much for °C" in read.notices(beside("T", 5 * speeds + 5))
    assert "--column power_kw" in read.refusal(table("Wind", *(4 * speeds)))


@pytest.mark.parametrize("wind", ["Wind", "Wind generation", "Eolien", "DE_wind_onshore_generation_actual"])
def test_wind_among_fuels_is_the_power(read, wind):
    text = table(f"Production,Nuclear,{wind},Solar,Wind capacity", "900,500,25,0,60")
    assert list(read.table(text, units={"power_kw": "MW"}).items())[1:] == [("power_kw", [25_000])]
    assert "--unit power_kw=MW" in read.refusal(text) or "--column" in read.refusal(text)


def test_a_grids_total_is_not_wind_and_a_stations_wind_is_no_fuel(read):
    assert "no wind speed or power" in read.refusal(table("Generation (MW),Hydro (MW),Coal (MW)", "9,5,4"))
    shares = table("Grid.Load,Grid.Wind.Gen,Wind output % of load", "900,25,3")
    assert read.table(shares, columns={"power_kw": "Grid.Wind.Gen"}, units={"power_kw": "MW"})["power_kw"] == [25_000]
    assert "--capacity-kw" not in read.refusal(shares)
    assert read.table(table("Wind,Wind speed", "NW,5"))["wind_speed_ms"] == [5]
    assert read.table(table("Wind,Solar,Temp", "5,300,9"))["wind_speed_ms"] == [5]
    assert read.table(table("Wind,Power,Blade load,Gas pressure", "5,300,9,1"))["power_kw"] == [300]


def test_rows_of_other_fuels_are_never_summed(read):
    rows = (("Biomass", 9), ("Wind Offshore", 1), ("Wind Onshore", 2))
    text = "time,Production Type,Generation (MW)\n" + "".join(f"2024-03-01 00:00,{kind},{mw}\n" for kind, mw in rows)
    assert "'Wind Offshore', 'Wind Onshore';" in read.refusal(text)
    assert read.table(text, turbines="sum")["power_kw"] == [3000]


def test_energy_is_power_unless_it_is_a_meter(read):
    assert read.table(table("speed,Energy (kWh)", "5,50", "6,100"))["power_kw"] == [300, 600]
    assert read.table(table("Power,Energy (kWh)", "7,50", "8,100"))["power_kw"] == [7, 8]
    for totals in (5e6 + 50 * np.arange(4), 50 * (np.arange(60) % 24)):
        text = table("speed,Energy (kWh)", *(f"5,{total}" for total in totals))
        assert "power_kw" not in read.table(text)
        assert "meter" in read.notices(text)
        assert "meter" in read.refusal(text, columns={"power_kw": "Energy (kWh)"})


def test_calms_overflows_and_empty_columns(read):
    got = read.table(table("speed,dir", "Calm,Calm", "5 mph,North", "10 mph,VRB"))
    assert (got["wind_speed_ms"], got["wind_direction_deg"]) == ([0, 2.2352, 4.4704], [None, 0, None])
    assert read(table("power", 5, "inf", 6)).rejected["value"].tolist() == ["inf"]
    text = table("WS 40m,WS 80m,Power Xyz", ",5,", "NaN,6,")
    assert read.table(text)["wind_speed_ms"] == [5, 6]
    assert "'WS 40m'" in read.notices(text)
    assert read.table(table("speed,Wind Dir (10s deg)", "5,27"))["wind_direction_deg"] == [270]


def test_heights_in_a_second_header_row(read):
    text = table("Speed,Speed,Dir,Dir\nHeight,40,80,40,80", "5,6,90,100", "5,7,90,101")
    assert "'Speed 40m', 'Speed 80m'" in read.refusal(text)
    for name in ("Speed 80m", "Speed #2"):
        got = read.table(text, columns={"wind_speed_ms": name})
        assert (got["wind_speed_ms"], got["wind_direction_deg"]) == ([6, 7], [100, 101])
