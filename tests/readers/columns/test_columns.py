import pytest

from wind.core.errors import ConfigError
from wind.readers import ReaderOptions
from wind.readers.columns.headers import Fit, meaning_of, parse_header

NAMES = {
    "wind_speed_ms": "WINDSPEED|WindSpeed_ms|Wind Speed [m/s]|ws_10min_avg|Amb_WindSpeed_Avg|wind speed at 100m (m/s)|"
    "Velocidad del viento|Windgeschwindigkeit (m/s)|Vitesse du vent|轮毂高度风速(米/秒)|Nacelle wind speed|wv (m/s)|"
    "Wind|WS_ms_S_WVT|Ø Wind [m/s]|Vel. viento (m/s)|Wind speed - at the height of wheel hub (m/s)|WTG01_WindSpeed",
    "power_kw": "ActivePower|Active power (kW)|Grd_Prod_Pwr_Avg|Potencia activa|Wirkleistung [kW]|Puissance active|"
    "有功功率|P_avg|P (kW)|MW|System power generated (kW)|Wind power|Leistung Ø [kW]|PowerkW|Power output",
    "wind_direction_deg": "WindDir|wd (deg)|Dirección del viento|Windrichtung|Direction du vent|风向|Wind (°)",
    "temperature_c": "T (degC)|Ambient temp|Temperatura ambiente|Außentemperatur|Aussentemperatur|"
    "Température extérieure|环境温度|AirTC_Avg|temperature_2m",
    "pressure_hpa": "p (mbar)|Presión|Luftdruck|Pression atmosphérique|气压|BP_mbar_Avg",
    "humidity_pct": "rh (%)|Humedad relativa|Luftfeuchtigkeit|Humidité|相对湿度",
    "air_density_kgm3": "Air density (kg/m³)|Luftdichte|空气密度|rho",
}
OTHERS = (
    "Wind speed, Standard deviation (m/s)|WS_std|windspeedmax|max. wv (m/s)|Spd80mNStd|WindSpeed_StDv (m/s)|WS80_Min|"
    "Gust|Rotor speed|Generator speed (rpm)|Reactive power|ReactivePower (kW)|Power (kVAr)|Q_avg|S_avg|"
    "Prtv|Power factor|"
    "Theoretical_Power_Curve (KWh)|Available power (kW)|Power setpoint|Power Q (kW)|Potencia reactiva|Potencia teórica|"
    "Blindleistung|Scheinleistung|Sollleistung|Puissance réactive|Écart-type vitesse|Velocidad máxima|"
    "无功功率|理论功率|"
    "最大风速|风速标准差|Energy|Energy import (kWh)|"
    "Reactive energy (kWh)|"
    "Power density (W/m2)|Gearbox oil temperature|Nacelle temperature|机舱温度|"
    "Nacelle direction|Relative wind direction|Hydraulic pressure|Dew point temperature|WTMP|Tpot (K)|VPmax (mbar)|"
    "Wind speed TI|Ya_avg|Va_avg|Rs_avg"
)


@pytest.mark.parametrize("column", NAMES)
def test_usual_names_in_five_languages(column):
    meanings = {name: meaning_of(parse_header(name)) for name in NAMES[column].split("|")}
    assert [name for name, m in meanings.items() if not m or m.column != column or m.fit < Fit.NAME_AND_UNIT] == []


def test_lookalikes_are_never_the_measurement():
    assert [name for name in OTHERS.split("|") if meaning_of(parse_header(name))] == []


def table(header, *rows):
    return f"time,{header}\n" + "".join(f"2024-03-01 {hour:02}:00,{row}\n" for hour, row in enumerate(rows))


def test_several_speeds_stop_and_several_temperatures_are_left_out(read):
    text = table("WS 40m,WS 80m,Temp 2m,Temp 80m", "5,6,7,8")
    assert "'WS 40m', 'WS 80m'; choose one with --column wind_speed_ms=HEADER" in read.refusal(text)
    chosen = {"wind_speed_ms": "ws 80M"}
    assert read.table(text, columns=chosen) == {"time": ["2024-03-01 00:00"], "wind_speed_ms": [6]}
    assert "temperature_c is left out" in read.notices(text, columns=chosen)


def test_equal_headers_can_be_told_apart(read):
    assert "'power', 'power #2'" in read.refusal(table("power,power", "5,6"))
    assert read.table(table("power,power", "5,6"), columns={"power_kw": "power #2"})["power_kw"] == [6]


def test_a_half_understood_header_is_never_taken_silently(read):
    assert "is taken as power_kw" in read.notices(table("Power Xyz (kW)", "5"))
    assert "power_kw=none" in read.refusal(text := table("speed,Power Xyz", "5,6"))
    assert "power_kw" not in read.table(text, columns={"power_kw": "none"})
    assert "could be power or pressure" in read.refusal(table("speed,P", "5,1013", "6,1012"))


def test_a_missing_column_lists_what_there_is(read):
    assert "'a', 'b'" in read.refusal(table("a,b", "1,2"))
    assert "'time', 'speed'" in read.refusal(table("speed", "1"), columns={"power_kw": "P"})


@pytest.mark.parametrize(
    ("header", "value", "column", "expected"),
    [
        ("Power (W)", 1500, "power_kw", 1.5),
        ("power_MW", 1.5, "power_kw", 1500),
        ("Power W", 1500, "power_kw", 1.5),
        ("功率(万kW)", 1.5, "power_kw", 15000),
        ("Wind [kn]", 10, "wind_speed_ms", 5.1444),
        ("wind_speed_km_h", 36, "wind_speed_ms", 10),
        ("Wind speed km/h", 99, "wind_speed_ms", 27.5),
        ("windspeedmph", 10, "wind_speed_ms", 4.4704),
        ("Wind speed", "36 km/h", "wind_speed_ms", 10),
        ("speed,Temp (K)", "1,283.15", "temperature_c", 10),
        ("speed,Temp °F", "1,99", "temperature_c", 37.2222),
        ("speed,Pressure (Pa)", "1,99999", "pressure_hpa", 999.99),
        ("speed,Direction", "1,WSW", "wind_direction_deg", 247.5),
    ],
)
def test_stated_units_are_converted(read, header, value, column, expected):
    assert read.table(table(header, value))[column] == [expected]


def test_units_from_options(read):
    text = table("out", 0.5, 0.25)
    for unit, expected in {"MW": [500, 250], "share": [400, 200], "MWh": [500, 250]}.items():
        options = {"columns": {"power_kw": "out"}, "units": {"power_kw": unit}}
        assert read.table(text, capacity_kw=800, **options)["power_kw"] == expected
    energy = "time,E (kWh)\n2024-03-01 00:10,50\n2024-03-01 00:20,100\n"
    assert read.table(energy, columns={"power_kw": "E (kWh)"})["power_kw"] == [300, 600]
    assert "--capacity-kw" in read.refusal(table("Power (%)", 50))
    assert "says kW, but is read as MW" in read.notices(table("Power (kW)", 1), units={"power_kw": "MW"})


def test_units_are_not_guessed(read):
    assert "--unit wind_speed_ms" in read.refusal(table("Wind (Bft)", 4), columns={"wind_speed_ms": "Wind (Bft)"})
    assert "--unit wind_speed_ms" in read.refusal(table("speed", 550, 620))
    text = table("speed,temp", "5,283")
    assert "temperature_c" not in read.table(text)
    assert "--unit temperature_c" in read.notices(text)


def test_power_far_from_the_capacity(read):
    assert "--unit power_kw=W" in read.refusal(table("power", 1.2e6, 1.9e6), capacity_kw=2000)
    assert "--unit power_kw=MW" in read.refusal(table("power", 1.2, 1.9, 0.4), capacity_kw=2000)
    assert "check --capacity-kw" in read.notices(table("power", 3000, 3900), capacity_kw=2000)
    calm, stopped = table("speed,power", "2,-1", "3,8", "3,12"), table("speed,power", "9,-2", "8,-3", "9,0.1")
    assert read.table(calm, capacity_kw=2000)["power_kw"] == [-1, 8, 12]
    assert read.table(stopped, capacity_kw=2000)["power_kw"] == [-2, -3, 0.1]


def test_directions_from_the_nacelle_are_left_out_and_signed_ones_wrapped(read):
    assert "from the nacelle" in read.notices(table("speed,dir", "5,-4", "5,3", "5,-8", "5,-2"))
    assert read.table(table("speed,dir", "5,-170", "5,-99", "5,-120", "5,-95"))["wind_direction_deg"] == [
        190,
        261,
        240,
        265,
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "987"], [1234.5, 987]),
        (["1,234.5", "987"], [1234.5, 987]),
        (["1 234,5", "1\u00a0000"], [1234.5, 1000]),
        (["1'234.5", "1.2e3"], [1234.5, 1200]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["−2,5", "(3,5)", "4,5-", "１２"], [-2.5, -3.5, -4.5, 12]),
        (["NaN", "n/a", "-", "", "#N/A", "7"], [None] * 5 + [7]),
        (["-9999", "-999", "99999", "999", "99", "1500"], [None, None, None, 999, 99, 1500]),
        (["9999", "12000"], [9999, 12000]),
    ],
)
def test_numbers(read, cells, expected):
    text = "time;power\n" + "".join(f"2024-03-01 0{hour}:00;{cell}\n" for hour, cell in enumerate(cells))
    assert read.table(text)["power_kw"] == expected
    assert read(text).rejected.empty


def test_a_mark_that_could_be_either_is_settled_by_the_file_or_the_option(read):
    text = "time;power\n2024-03-01 00:00;1.234\n2024-03-01 01:00;987\n"
    assert "--decimal" in read.refusal(text)
    assert read.table(text, decimal=",")["power_kw"] == [1234, 987]
    assert read.table(text, decimal=".")["power_kw"] == [1.234, 987]
    assert read.table("time;power;speed\n2024-03-01 00:00;1.234;9,5\n")["power_kw"] == [1234]


def test_further_missing_markers(read):
    text = table("speed", -1, "OFF", "OFF", "OFF", 5)
    assert "--missing" in read.refusal(text)
    assert read.table(text, missing=[-1, "off"])["wind_speed_ms"] == [None] * 4 + [5]


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Mars/Olympus"},
        {"units": {"power_kw": "hp"}},
        {"units": {"power": "MW"}},
        {"encoding": "rot13"},
        {"resample": "0min"},
        {"turbine": "1", "turbines": "sum"},
        {"start_date": "soon"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ConfigError):
        ReaderOptions.parse(options)


def test_given_options_lie_over_remembered_ones():
    remembered = ReaderOptions(timezone="UTC", turbine="1", columns={"power_kw": "P"})
    merged = ReaderOptions(turbines="sum", columns={"wind_speed_ms": "V"}).over(remembered)
    assert merged == ReaderOptions(timezone="UTC", turbines="sum", columns={"power_kw": "P", "wind_speed_ms": "V"})
