import pytest

LONG = (
    "Site,WTG,time,speed,dir,power\n"
    "Hill,T10,2024-03-01 00:00,4,350,100\nHill,T2,2024-03-01 00:00,6,30,300\n"
    "Hill,T10,2024-03-01 00:10,5,90,\nHill,T2,2024-03-01 00:10,7,90,400\n,Total,,,,800\n"
)
ROWS = "2024-03-01 00:00,4,350,100,6,30,300\n2024-03-01 00:10,5,90,,7,90,400\n"
WIDE = f"time,T10 speed,T10 dir,T10 power,Speed T2,Dir T2,Power T2\n{ROWS}"
TITLED = f",T10,,,T2,,\ntime,speed,dir,power,speed,dir,power\n{ROWS}"

pytestmark = pytest.mark.parametrize("text", [LONG, WIDE, TITLED], ids=["long", "wide", "titled"])


def test_without_a_choice_the_turbines_are_listed(read, text):
    assert "2 turbines: 'T2', 'T10'; pick one with --turbine" in read.refusal(text)
    assert "one of 'T2', 'T10'" in read.refusal(text, turbine="T3")


def test_one_turbine(read, text):
    assert read.table(text, turbine="t2")["power_kw"] == [300, 400]


def test_each_turbine(read, text):
    tables = read(text, turbines="each").tables
    assert {name: list(table["wind_speed_ms"]) for name, table in tables.items()} == {"T2": [6, 7], "T10": [4, 5]}


def test_a_farm_has_power_only_when_every_turbine_has(read, text):
    assert read.table(text, turbines="sum") == {
        "time": ["2024-03-01 00:00", "2024-03-01 00:10"],
        "power_kw": [400, None],
        "wind_speed_ms": [5, 6],
        "wind_direction_deg": [10, 90],
    }
