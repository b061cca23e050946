"""A few rows in the layout of each service, with the values worked by hand."""

import pytest

from wind.readers.services import SERVICES, key_of

SPEED, POWER, DIRECTION = "wind_speed_ms", "power_kw", "wind_direction_deg"
TEMPERATURE, PRESSURE, HUMIDITY = "temperature_c", "pressure_hpa", "humidity_pct"

# The text, then the first time and the first row.
CASES = {
    "KNMI": (
        "# STN,YYYYMMDD,   HH,   DD,   FH,    T,  T10,   RH,    P,   VV,    U\n\n"
        "  260,20240301,   24,  990,   50,   65,     ,   12,10095,   55,   87\n",
        "2024-03-02 00:00",
        {SPEED: 5, DIRECTION: None, TEMPERATURE: 6.5, PRESSURE: 1009.5, HUMIDITY: 87},
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n   3;2024030107;    5;   2.1;  250;eor\n",
        "2024-03-01 07:00",
        {SPEED: 2.1, DIRECTION: 250},
    ),
    "Météo-France": (
        "NUM_POSTE;NOM_USUEL;AAAAMMJJHH;RR1;FF;QFF;DD;FXY;T;U;VV\n55386002;X;2024030107;0.2;4.5;1;250;7;6.5;87;9000\n",
        "2024-03-01 07:00",
        {SPEED: 4.5, DIRECTION: 250, TEMPERATURE: 6.5, HUMIDITY: 87},
    ),
    "Iowa Environmental Mesonet": (
        "station,valid,tmpf,drct,sknt,peak_wind_time\n"
        "DSM,2024-03-01 00:53,50,M,10,\nDSM,2024-03-01 01:53,50,90,9,\nDSM,2024-03-01 02:53,50,90,9,2024-03-01 02:11\n",
        "2024-03-01 00:53",
        {SPEED: 5.1444, DIRECTION: None, TEMPERATURE: 10},
    ),
    "Meteostat": (
        "time,temp,dwpt,rhum,prcp,wdir,wspd,wpgt,pres\n2024-03-01 07:00:00,6.5,2,87,0,250,18,30,1009\n",
        "2024-03-01 07:00",
        {SPEED: 5, DIRECTION: 250, TEMPERATURE: 6.5, PRESSURE: 1009, HUMIDITY: 87},
    ),
    "Bright Sky": (
        '{"weather": [{"timestamp": "2024-03-01T08:00:00+01:00", "source_id": 7, "wind_speed": 18.0, '
        '"wind_gust_speed": 30.2}], "sources": [{"id": 7}]}',
        "2024-03-01 07:00",
        {SPEED: 5},
    ),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.000\nmonth,year\n1,2015\n2,2011\ntime,P,G(i),T2m,WS10m,SP\n"
        "20150101:0010,300,0.0,1.5,2.5,99000\n20150101:0110,300,0.0,1.5,2.5,99000\n\nP: PV system power (W)\n",
        "2015-01-01 00:10",
        {SPEED: 2.5, TEMPERATURE: 1.5, PRESSURE: 990},
    ),
    "SAM resource": (
        "1,city??,WY,USA,2006,41.1,-104.8,1868,1,8760\nAbout\nPressure,Temperature,Direction,Speed\n"
        "atm,C,degrees,m/s\n0.0,10,80,80\n0.8,-4.5,187,2.5\n0.8,-4.4,188,2.6\n",
        "2006-01-01 00:00",
        {SPEED: 2.5, DIRECTION: 187, TEMPERATURE: -4.5, PRESSURE: 810.6},
    ),
    "SMARD": (
        "Start date;End date;Biomass [MWh] Original resolutions;Wind onshore [MWh] Original resolutions\n"
        "Mar 1, 2024 12:00 AM;Mar 1, 2024 12:15 AM;1,100.25;1,000.50\n",
        "2024-02-29 23:15",
        {POWER: 4_002_000},
    ),
    "GB settlement": (
        "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,FuelType,Generation\n"
        + "".join(
            f"FUELHH,2024-07-01T00:00:00Z,2024-06-30T23:30:00Z,2024-07-01,2,{row}\n" for row in ("CCGT,9", "WIND,7")
        ),
        "2024-07-01 00:00",
        {POWER: 7000},
    ),
    "NYISO": (
        "Time Stamp,Time Zone,Fuel Category,Gen MW\n01/15/2024 00:05:00,EST,Hydro,9\n01/15/2024 00:05:00,EST,Wind,7\n",
        "2024-01-15 05:05",
        {POWER: 7000},
    ),
    "NOAA daily summary": (
        "DATE,TEMP,WDSP,MXSPD\n2024-03-01,50,9,20\n",
        "2024-03-01 00:00",
        {SPEED: 4.63, TEMPERATURE: 10},
    ),
    "Synoptic": (
        "Date_Time,air_temp_set_1,wind_speed_set_1\n,Fahrenheit,Miles/hour\n2024-03-01T07:00:00Z,50,10\n",
        "2024-03-01 07:00",
        {SPEED: 4.4704, TEMPERATURE: 10},
    ),
    "AEMO": (
        'SETTLEMENTDATE,DUID,SCADAVALUE\n"2024/03/01 10:05:00",HILLWF1,41.5\n',
        "2024-03-01 00:05",
        {POWER: 41_500},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_services_conventions(read, name):
    text, time, row = CASES[name]
    assert {column: values[0] for column, values in read.table(text).items()} == {"time": time, **row}
    assert read(text).files[0].layout.startswith(name)


def test_legends_are_keyed_as_they_are_looked_up():
    assert all(key == key_of(key) for service in SERVICES for key in service.legend)


def test_what_a_file_states_goes_before_its_service(read):
    assert read.table("time,wspd,wpgt\n,m/s,m/s\n2024-03-01 07:00,18,30\n")[SPEED] == [18]


@pytest.mark.parametrize("header", ["feelslike,windspeed", "REPORT_TYPE,HourlyWindSpeed"])
def test_a_service_with_two_systems_of_units_is_asked_about(read, header):
    text = f"DATE,{header}\n2024-03-01T07:00Z,3,10\n"
    assert "--unit wind_speed_ms" in read.refusal(text)
    assert read.table(text, units={SPEED: "mph"})[SPEED] == [4.4704]


def test_a_resource_file_with_several_heights_and_no_year(read):
    text = (
        "1,city??,WY,USA,year??,lat??,lon??,1868,1,8760\nAbout\nTemperature,Speed,Direction,Speed,Direction\n"
        "C,m/s,degrees,m/s,degrees\n2,50,50,80,80\n4,5,187,6,190\n4,5,187,7,191\n"
    )
    assert "'Speed 50m', 'Speed 80m'" in read.refusal(text)
    assert "--start-date" in read.refusal(text, columns={SPEED: "Speed 80m"})
    assert read.table(text, columns={SPEED: "Speed 80m"}, start_date="2012-01-01") == {
        "time": ["2012-01-01 00:00", "2012-01-01 01:00"],
        SPEED: [6, 7],
        DIRECTION: [190, 191],
        TEMPERATURE: [4, 4],
    }


def test_a_typical_year_is_in_local_standard_time(read):
    text = (
        '690150,"PALMS",CA,-8.0,34.3,-116.1,626\nDate (MM/DD/YYYY),Time (HH:MM),Wspd (m/s),Wspd source\n'
        "01/13/1997,01:00,2.5,A\n01/14/1997,02:00,2.5,A\n"
    )
    assert "LST" in read.refusal(text)
    assert "no summer time" in read.refusal(text, timezone="America/Los_Angeles")
    assert read.table(text, timezone="UTC-8")["time"][0] == "1997-01-13 09:00"
